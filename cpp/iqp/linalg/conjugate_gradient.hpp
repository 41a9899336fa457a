#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// How a solve ended.
struct CgOutcome {
  int products = 0;
  bool has_converged = false;
};

// Adds to x the solution of a positive definite system with the right-hand side `residual`. The
// unknown is a Vector or a Matrix, and `is_small` judges the residual before each product.
template <typename Unknown, typename Apply, typename Precondition, typename IsSmall>
CgOutcome conjugate_gradient(const Apply& apply, const Precondition& precondition,
                             const IsSmall& is_small, int most_products, Unknown residual,
                             Unknown& x) {
  Unknown direction = 0 * residual;
  double rho = 1;
  for (int products = 0;; ++products) {
    if (is_small(residual)) return {products, true};
    if (products == most_products) return {products, false};
    const Unknown preconditioned = precondition(residual);
    const double previous = std::exchange(rho, inner(residual, preconditioned));
    direction = preconditioned + rho / previous * direction;
    const Unknown image = apply(direction);
    const double curvature = inner(direction, image);
    if (!(rho > 0 && curvature > 0)) return {products + 1, false};
    x += rho / curvature * direction;
    residual -= rho / curvature * image;
  }
}

// Solves in place and to rounding, preconditioned by the diagonal. It stands in for a sparse factor
// that would fill in. False when the products run out.
template <typename Apply>
bool solve_by_products(const Apply& apply, const Vector& diagonal, VectorRef x,
                       int most_products = 2000) {
  constexpr double kTolerance = 1e-13;
  const auto precondition = [&](const Vector& v) -> Vector { return v.cwiseQuotient(diagonal); };
  const auto square = [&](const Vector& v) { return v.dot(v.cwiseQuotient(diagonal)); };
  const double goal = kTolerance * kTolerance * square(x);
  const auto is_small = [&](const Vector& residual) { return !(square(residual) > goal); };
  Vector solution = Vector::Zero(x.size());
  const CgOutcome outcome =
      conjugate_gradient<Vector>(apply, precondition, is_small, most_products, x, solution);
  x = solution;
  return outcome.has_converged || outcome.products < most_products;
}

}  // namespace iqp
