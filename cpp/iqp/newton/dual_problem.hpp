#pragma once

#include <algorithm>

#include "iqp/cones/cone.hpp"
#include "iqp/rows/rows.hpp"

namespace iqp {

// Find z, λ with z − c0 − force(z) + Aᵀλ = 0, and 0 ≤ λ ⊥ −Az ≥ 0 or, on equalities, Az = 0.
struct DualProblem {
  Cone& cone;
  Rows& rows;
  const Mask& is_equality;
  const Vector& c0;
  const Vector& x0;
  double x0_norm;
  double G0_norm;             // Frobenius
  double initial_force_norm;  // ‖G0·x0‖

  // What the force balance is measured against. It allows for rounding in G0·x0 and, up to a
  // limit, in Π(G0 − Bz)·x0, which no method that works from z can avoid.
  double force_scale(double z_norm, double force_norm) const {
    constexpr double kRoundingShare = 1e-4, kMostAllowance = 1e3;
    const double plain = c0.norm() + z_norm + force_norm + kRoundingShare * x0_norm * G0_norm;
    return plain + std::min(kRoundingShare * x0_norm * x0_norm * z_norm, kMostAllowance * plain);
  }

  double matrix_scale(double z_norm) const { return G0_norm + x0_norm * z_norm; }
};

struct Point {
  double smoothing = 0;
  Vector z, multipliers;

  // Functions of the above.
  Vector force, slopes;  // slopes = Az
  Vector F;
  double merit = 0;
  double row_merit = 0;  // the rows' share of the merit
};

}  // namespace iqp
