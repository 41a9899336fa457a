#pragma once

#include <algorithm>
#include <functional>

#include "iqp/cones/cone.hpp"
#include "iqp/rows/rows.hpp"

namespace iqp {

// The orthogonal projection Q onto the entries of c that may not move.
struct FixedCosts {
  std::function<Vector(VectorView z)> project;
  Vector diagonal;

  explicit operator bool() const { return bool(project); }
};

// Find z, λ with z − Qz − c0 − force(z) + Aᵀλ = 0, and 0 ≤ λ ⊥ −Az ≥ 0 or, on equalities, Az = 0.
struct DualProblem {
  Cone& cone;
  Rows& rows;
  const Mask& is_equality;
  const Vector& c0;
  const Vector& x0;
  double x0_norm;
  double G0_norm;             // Frobenius
  double initial_force_norm;  // ‖G0·x0‖
  FixedCosts fixed_costs = {};

  // Smoothing lets a fixed cost move by ε times this, which keeps the smoothed problem solvable.
  double mobility_per_smoothing() const {
    return x0_norm > 0 ? std::min(1.0, x0_norm * x0_norm) : 1;
  }
  double mobility(double smoothing) const {
    return mobility_per_smoothing() * std::max(smoothing, 1e-10);
  }

  // The Jacobian of the first equation in z, with the cone as last linearised.
  void apply_jacobian(double smoothing, VectorView direction, VectorRef out) const {
    cone.apply_jacobian(direction, out);
    if (fixed_costs) out -= (1 - mobility(smoothing)) * fixed_costs.project(direction);
  }

  // What the force balance is measured against. It allows for rounding in G0·x0 and, up to a
  // limit, in Π(G0 − Bz)·x0, which no method that works from z can avoid.
  double force_scale(double z_norm, double force_norm) const {
    constexpr double kRoundingShare = 1e-4, kMostAllowance = 1e3;
    const double plain =
        c0.norm() + (fixed_costs ? 0 : z_norm) + force_norm + kRoundingShare * x0_norm * G0_norm;
    return plain + std::min(kRoundingShare * x0_norm * x0_norm * z_norm, kMostAllowance * plain);
  }

  double matrix_scale(double z_norm) const { return G0_norm + x0_norm * z_norm; }
};

struct Point {
  double smoothing = 0;
  Vector z, multipliers;

  // Functions of the above.
  Vector force, slopes;  // slopes = Az
  Vector held;           // Qz; empty without fixed costs
  Vector F;
  double merit = 0;
  double row_merit = 0;  // the rows' share of the merit
};

// out −= step·∂F/∂ε in the first equation. `cone_smoothing` is the factor on ε in Φ.
inline void add_smoothing_step(const DualProblem& problem, const Point& point,
                               double cone_smoothing, double step, VectorRef out) {
  problem.cone.add_smoothing_derivative(cone_smoothing * step, out);
  if (problem.fixed_costs) out -= step * problem.mobility_per_smoothing() * point.held;
}

}  // namespace iqp
