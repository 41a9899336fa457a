// The optimality conditions, relative to the data. Every loop reads its residuals from here.
#pragma once

#include <algorithm>
#include <cmath>
#include <functional>

#include "iqp/inverse_qp/rows/rows.hpp"
#include "iqp/iteration/constants.hpp"

namespace iqp {

// Returns error/scale, or infinity after an overflow or a NaN, so that neither passes for small.
double relative(double error, double scale);

struct Residual {
  double stationarity = HUGE_VAL;
  double complementarity = 0;   // of the rows
  double cone = 0;              // the distance of G from the projection
  double entrywise = HUGE_VAL;  // infinite where the rest is only an estimate

  double normwise() const { return std::max({stationarity, complementarity, cone}); }
};

// The sizes that a gradient and a row's value aᵀz are measured against.
struct Scales {
  double gradient, row_value;
};

// Returns the residual of 0 ≤ multipliers ⊥ −row_values ≥ 0, or on equalities of row_values = 0.
double complementarity(const Mask& is_equality, Scales scales, const Vector& row_values,
                       const Vector& multipliers);
// Zeroes the multipliers of rows that do not bind.
void zero_inactive_multipliers(const Mask& is_equality, Scales scales, const Vector& row_values,
                               Vector& multipliers);

// The orthogonal projection Q onto the entries of c that may not move.
struct FixedCosts {
  std::function<Vector(VectorView z)> project;
  Vector diagonal;

  explicit operator bool() const { return bool(project); }
};

// One decision's conditions, with gradient = G·x0: z − Qz − c0 − gradient + Aᵀλ = 0, and
// 0 ≤ λ ⊥ −Az ≥ 0 or, on equalities, Az = 0.
struct Conditions {
  Rows& rows;
  const Mask& is_equality;
  const Vector& c0;
  const Vector& x0;
  double x0_norm;
  double G0_norm;  // Frobenius
  FixedCosts fixed_costs = {};

  // The size of the terms in the stationarity condition, with an allowance for rounding in G0·x0.
  double gradient_terms(double z_norm, double gradient_norm) const;
  // Those terms plus a capped allowance for the rounding in Π(G0 − Bz)·x0, which no method that
  // works from z can avoid.
  double gradient_scale(double z_norm, double gradient_norm) const;
  double matrix_scale(double z_norm) const { return G0_norm + x0_norm * z_norm; }
  Scales scales(const Vector& z, const Vector& gradient) const;

  // Returns all residuals but the cone's, and zeroes the multipliers of inactive rows. Settings
  // explains `least_gradient`.
  Residual certify(const Vector& z, const Vector& gradient, Vector& multipliers,
                   double least_gradient) const;
};

}  // namespace iqp
