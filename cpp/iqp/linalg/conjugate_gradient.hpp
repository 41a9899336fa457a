#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// Solves a positive definite system in place from products alone, preconditioned by its diagonal.
// Stands in for a sparse factor that would fill in. False when the iterations run out.
template <typename Apply>
bool conjugate_gradient(const Apply& apply, const Vector& diagonal, VectorRef x,
                        int max_iterations = 2000) {
  constexpr double kTolerance = 1e-13;
  Vector residual = x, direction = residual.cwiseQuotient(diagonal), product(x.size());
  x.setZero();
  double rho = residual.dot(direction);
  const double goal = kTolerance * kTolerance * rho;
  for (int iteration = 0; iteration < max_iterations && rho > goal; ++iteration) {
    apply(direction, product);
    const double curvature = direction.dot(product);
    if (!(curvature > 0)) return true;
    x += rho / curvature * direction;
    residual -= rho / curvature * product;
    const double next_rho = residual.dot(residual.cwiseQuotient(diagonal));
    direction = residual.cwiseQuotient(diagonal) + next_rho / rho * direction;
    rho = next_rho;
  }
  return !(rho > goal);
}

}  // namespace iqp
