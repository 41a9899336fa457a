#pragma once

#include <algorithm>

#include "iqp/inverse_qp/jacobian/cone.hpp"
#include "iqp/inverse_qp/optimality.hpp"

namespace iqp {

// The conditions of one decision, where the gradient is a function of z.
struct DualProblem : Conditions {
  Cone& cone;
  double initial_gradient_norm;  // ‖G0·x0‖

  // Smoothing lets a fixed cost move by ε·z times this factor, so the smoothed problem has a
  // solution.
  double fixed_cost_factor() const { return x0_norm > 0 ? std::min(1.0, x0_norm * x0_norm) : 1; }
  double fixed_cost_weight(double smoothing) const {
    constexpr double kLeastSmoothing = 1e-10;  // keeps the system regular
    return fixed_cost_factor() * std::max(smoothing, kLeastSmoothing);
  }

  // The Jacobian of the first equation in z, with the cone as last linearised.
  void apply_jacobian(double smoothing, VectorView direction, VectorRef out) const {
    cone.apply_jacobian(direction, out);
    if (fixed_costs) out -= (1 - fixed_cost_weight(smoothing)) * fixed_costs.project(direction);
  }
};

// An iterate of the smoothing Newton method, or a step from one.
struct Point {
  double smoothing = 0;
  Vector z, multipliers;

  // These follow from ε, z and λ.
  Vector gradient, row_values;  // Az
  Vector fixed_part;            // Qz; empty without fixed costs
  Vector F;
  double merit = 0;
  double row_merit = 0;  // the rows' share of the merit
};

// out −= step·∂F/∂ε in the first equation. `cone_smoothing` is the factor on ε in Φ.
inline void add_smoothing_step(const DualProblem& problem, const Point& point,
                               double cone_smoothing, double step, VectorRef out) {
  problem.cone.add_smoothing_derivative(cone_smoothing * step, out);
  if (problem.fixed_costs) out -= step * problem.fixed_cost_factor() * point.fixed_part;
}

}  // namespace iqp
