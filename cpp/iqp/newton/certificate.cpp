#include "iqp/newton/certificate.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace iqp {
namespace {

// Infinite where the sizes have overflowed or are NaN, so that neither can pass for small.
double relative(double error, double scale) {
  if (!std::isfinite(error + scale)) return std::numeric_limits<double>::infinity();
  return error == 0 ? 0 : error / scale;
}

struct Scales {
  Scales(const DualProblem& problem, const Vector& z, const Vector& force_vector) {
    const double z_norm = z.norm();
    force = problem.force_scale(z_norm, force_vector.norm());
    if (force == 0) force = 1;
    slope = z_norm + force / (1 + problem.x0_norm * problem.x0_norm);
  }

  double force, slope;
};

double complementarity(const DualProblem& problem, const Scales& scales, const Vector& slopes,
                       const Vector& multipliers) {
  const auto gaps = slopes.array() * (-1 / scales.slope);
  const auto pushes = multipliers.array() * (1 / scales.force);
  return relative(problem.is_equality.select(gaps, gaps.min(pushes)).matrix().norm(), 1);
}

// Every entry is held to the smallest one's scale, as far as its own rounding allows: an error in a
// heavy entry reaches the light ones through Bz.
double entrywise_residual(const DualProblem& problem, double least_force, const Vector& z,
                          const Vector& force, const Vector& balance, const Vector& slopes,
                          const Vector& multipliers) {
  constexpr double kRoundingShare = 1e-9;
  if (!std::isfinite(least_force)) return 0;
  const double stiffness = 1 + problem.x0_norm * problem.x0_norm;
  const double slope_scale = least_force / stiffness + kRoundingShare * z.norm();
  double worst = 0;
  for (Index j = 0; j < z.size(); ++j) {
    const double terms = std::abs(problem.c0[j]) + stiffness * std::abs(z[j]) + std::abs(force[j]);
    worst = std::max(worst, std::abs(balance[j]) / (least_force + kRoundingShare * terms));
  }
  for (Index i = 0; i < slopes.size(); ++i) {
    const double gap = -slopes[i] / slope_scale, push = multipliers[i] / least_force;
    worst = std::max(worst, std::abs(problem.is_equality[i] ? gap : std::min(gap, push)));
  }
  return worst;
}

}  // namespace

Estimate estimate_residual(const DualProblem& problem, const Point& point) {
  const Scales scales(problem, point.z, point.force);
  const double stationarity = relative(point.F.head(point.z.size()).norm(), scales.force);
  return {std::max(stationarity, complementarity(problem, scales, point.slopes, point.multipliers)),
          relative(problem.x0_norm * problem.cone.projection_error(), scales.force)};
}

Candidate certify(const DualProblem& problem, const Vector& z, Vector multipliers,
                  double least_force) {
  Vector force, slopes(multipliers.size());
  problem.cone.evaluate(z, 0, 0, force);
  problem.rows.multiply(z, slopes);
  const Scales scales(problem, z, force);
  for (Index i = 0; i < slopes.size(); ++i) {
    const bool binds = multipliers[i] / scales.force > std::max(-slopes[i] / scales.slope, 0.0);
    if (!binds && !problem.is_equality[i]) multipliers[i] = 0;
  }
  Vector balance = z;
  if (problem.fixed_costs) balance -= problem.fixed_costs.project(z);
  balance = balance - problem.c0 - force;
  problem.rows.add_transposed(1, multipliers, balance);
  const double residual = std::max({relative(balance.norm(), scales.force),
                                    complementarity(problem, scales, slopes, multipliers),
                                    relative_projection_error(problem, z)});
  const double entrywise =
      entrywise_residual(problem, least_force, z, force, balance, slopes, multipliers);
  return {z, std::move(multipliers), {residual, entrywise}, true};
}

double relative_projection_error(const DualProblem& problem, const Vector& z) {
  return relative(problem.cone.projection_error(), problem.matrix_scale(z.norm()));
}

}  // namespace iqp
