#include "iqp/inverse_qp/optimality.hpp"

namespace iqp {
namespace {

// Returns the largest residual of any single entry or row. Each is measured against the smallest
// entry's terms, as far as its own rounding allows, since Bz carries the error of a large entry
// into the small ones.
double entrywise_residual(const Conditions& problem, double least_gradient, const Vector& z,
                          const Vector& gradient, const Vector& balance, const Vector& row_values,
                          const Vector& multipliers) {
  constexpr double kOwnRounding = 1e-9;
  if (!std::isfinite(least_gradient)) return 0;
  const double curvature = 1 + problem.x0_norm * problem.x0_norm;
  const double row_scale = least_gradient / curvature + kOwnRounding * z.norm();
  double worst = 0;
  for (Index j = 0; j < z.size(); ++j) {
    const double terms =
        std::abs(problem.c0[j]) + curvature * std::abs(z[j]) + std::abs(gradient[j]);
    worst = std::max(worst, std::abs(balance[j]) / (least_gradient + kOwnRounding * terms));
  }
  for (Index i = 0; i < row_values.size(); ++i) {
    const double gap = -row_values[i] / row_scale, dual = multipliers[i] / least_gradient;
    worst = std::max(worst, std::abs(problem.is_equality[i] ? gap : std::min(gap, dual)));
  }
  return worst;
}

}  // namespace

double relative(double error, double scale) {
  if (!std::isfinite(error + scale)) return HUGE_VAL;
  return error == 0 ? 0 : error / scale;
}

double complementarity(const Mask& is_equality, Scales scales, const Vector& row_values,
                       const Vector& multipliers) {
  const auto gaps = row_values.array() * (-1 / scales.row_value);
  const auto duals = multipliers.array() * (1 / scales.gradient);
  return relative(is_equality.select(gaps, gaps.min(duals)).matrix().norm(), 1);
}

void zero_inactive_multipliers(const Mask& is_equality, Scales scales, const Vector& row_values,
                               Vector& multipliers) {
  for (Index i = 0; i < row_values.size(); ++i) {
    const bool binds =
        multipliers[i] / scales.gradient > std::max(-row_values[i] / scales.row_value, 0.0);
    if (!binds && !is_equality[i]) multipliers[i] = 0;
  }
}

double Conditions::gradient_terms(double z_norm, double gradient_norm) const {
  return c0.norm() + (fixed_costs ? 0 : z_norm) + gradient_norm +
         kRoundingShare * x0_norm * G0_norm;
}

double Conditions::gradient_scale(double z_norm, double gradient_norm) const {
  const double terms = gradient_terms(z_norm, gradient_norm);
  return terms + std::min(kRoundingShare * x0_norm * x0_norm * z_norm, kMostAllowance * terms);
}

Scales Conditions::scales(const Vector& z, const Vector& gradient) const {
  const double z_norm = z.norm(), size = gradient_scale(z_norm, gradient.norm());
  const double unit = size == 0 ? 1 : size;
  return {unit, z_norm + unit / (1 + x0_norm * x0_norm)};
}

Residual Conditions::certify(const Vector& z, const Vector& gradient, Vector& multipliers,
                             double least_gradient) const {
  const Scales sizes = scales(z, gradient);
  Vector row_values(multipliers.size()), balance = z;
  rows.multiply(z, row_values);
  zero_inactive_multipliers(is_equality, sizes, row_values, multipliers);
  if (fixed_costs) balance -= fixed_costs.project(z);
  balance = balance - c0 - gradient;
  rows.add_transposed(1, multipliers, balance);
  return {relative(balance.norm(), sizes.gradient),
          complementarity(is_equality, sizes, row_values, multipliers), 0,
          entrywise_residual(*this, least_gradient, z, gradient, balance, row_values, multipliers)};
}

}  // namespace iqp
