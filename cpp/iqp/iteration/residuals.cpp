#include "iqp/iteration/residuals.hpp"

namespace iqp {
namespace {

constexpr double kRoundingShare = 1e-4, kMostAllowance = 1e3;

// Every entry is held to the smallest one's scale, as far as its own rounding allows: an error in a
// heavy entry reaches the light ones through Bz.
double entrywise_residual(const Conditions& problem, double least_force, const Vector& z,
                          const Vector& force, const Vector& balance, const Vector& slopes,
                          const Vector& multipliers) {
  constexpr double kOwnRounding = 1e-9;
  if (!std::isfinite(least_force)) return 0;
  const double stiffness = 1 + problem.x0_norm * problem.x0_norm;
  const double slope_scale = least_force / stiffness + kOwnRounding * z.norm();
  double worst = 0;
  for (Index j = 0; j < z.size(); ++j) {
    const double terms = std::abs(problem.c0[j]) + stiffness * std::abs(z[j]) + std::abs(force[j]);
    worst = std::max(worst, std::abs(balance[j]) / (least_force + kOwnRounding * terms));
  }
  for (Index i = 0; i < slopes.size(); ++i) {
    const double gap = -slopes[i] / slope_scale, push = multipliers[i] / least_force;
    worst = std::max(worst, std::abs(problem.is_equality[i] ? gap : std::min(gap, push)));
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
  const auto pushes = multipliers.array() * (1 / scales.force);
  return relative(is_equality.select(gaps, gaps.min(pushes)).matrix().norm(), 1);
}

void release_idle_rows(const Mask& is_equality, Scales scales, const Vector& slopes,
                       Vector& multipliers) {
  for (Index i = 0; i < slopes.size(); ++i) {
    const bool binds = multipliers[i] / scales.force > std::max(-slopes[i] / scales.slope, 0.0);
    if (!binds && !is_equality[i]) multipliers[i] = 0;
  }
}

double Conditions::plain_force_scale(double z_norm, double force_norm) const {
  return c0.norm() + (fixed_costs ? 0 : z_norm) + force_norm + kRoundingShare * x0_norm * G0_norm;
}

double Conditions::force_scale(double z_norm, double force_norm) const {
  const double plain = plain_force_scale(z_norm, force_norm);
  return plain + std::min(kRoundingShare * x0_norm * x0_norm * z_norm, kMostAllowance * plain);
}

Scales Conditions::scales(const Vector& z, const Vector& force) const {
  const double z_norm = z.norm(), size = force_scale(z_norm, force.norm());
  const double unit = size == 0 ? 1 : size;
  return {unit, z_norm + unit / (1 + x0_norm * x0_norm)};
}

Residual Conditions::certify(const Vector& z, const Vector& force, Vector& multipliers,
                             double least_force) const {
  const Scales own = scales(z, force);
  Vector slopes(multipliers.size()), balance = z;
  rows.multiply(z, slopes);
  release_idle_rows(is_equality, own, slopes, multipliers);
  if (fixed_costs) balance -= fixed_costs.project(z);
  balance = balance - c0 - force;
  rows.add_transposed(1, multipliers, balance);
  return {relative(balance.norm(), own.force),
          complementarity(is_equality, own, slopes, multipliers), 0,
          entrywise_residual(*this, least_force, z, force, balance, slopes, multipliers)};
}

}  // namespace iqp
