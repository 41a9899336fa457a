#include "iqp/inverse_qp/optimality.hpp"

namespace iqp {
namespace {

constexpr double kRoundingShare = 1e-4, kMostAllowance = 1e3;

// Every entry is held to the smallest one's scale, as far as its own rounding allows: an error in a
// heavy entry reaches the light ones through Bz.
double entrywise_residual(const Conditions& problem, double least_gradient, const Vector& z,
                          const Vector& gradient, const Vector& balance, const Vector& slopes,
                          const Vector& multipliers) {
  constexpr double kOwnRounding = 1e-9;
  if (!std::isfinite(least_gradient)) return 0;
  const double stiffness = 1 + problem.x0_norm * problem.x0_norm;
  const double slope_scale = least_gradient / stiffness + kOwnRounding * z.norm();
  double worst = 0;
  for (Index j = 0; j < z.size(); ++j) {
    const double terms =
        std::abs(problem.c0[j]) + stiffness * std::abs(z[j]) + std::abs(gradient[j]);
    worst = std::max(worst, std::abs(balance[j]) / (least_gradient + kOwnRounding * terms));
  }
  for (Index i = 0; i < slopes.size(); ++i) {
    const double gap = -slopes[i] / slope_scale, dual = multipliers[i] / least_gradient;
    worst = std::max(worst, std::abs(problem.is_equality[i] ? gap : std::min(gap, dual)));
  }
  return worst;
}

}  // namespace

double relative(double error, double scale) {
  if (!std::isfinite(error + scale)) return HUGE_VAL;
  return error == 0 ? 0 : error / scale;
}

double complementarity(const Mask& is_equality, Scales scales, const Vector& slopes,
                       const Vector& multipliers) {
  const auto gaps = slopes.array() * (-1 / scales.slope);
  const auto duals = multipliers.array() * (1 / scales.gradient);
  return relative(is_equality.select(gaps, gaps.min(duals)).matrix().norm(), 1);
}

void release_idle_rows(const Mask& is_equality, Scales scales, const Vector& slopes,
                       Vector& multipliers) {
  for (Index i = 0; i < slopes.size(); ++i) {
    const bool binds = multipliers[i] / scales.gradient > std::max(-slopes[i] / scales.slope, 0.0);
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
  Vector slopes(multipliers.size()), balance = z;
  rows.multiply(z, slopes);
  release_idle_rows(is_equality, sizes, slopes, multipliers);
  if (fixed_costs) balance -= fixed_costs.project(z);
  balance = balance - c0 - gradient;
  rows.add_transposed(1, multipliers, balance);
  return {relative(balance.norm(), sizes.gradient),
          complementarity(is_equality, sizes, slopes, multipliers), 0,
          entrywise_residual(*this, least_gradient, z, gradient, balance, slopes, multipliers)};
}

}  // namespace iqp
