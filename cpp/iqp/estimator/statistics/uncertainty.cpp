#include "iqp/estimator/statistics/uncertainty.hpp"

#include <cmath>

#include "iqp/linalg/parallel.hpp"

namespace iqp {
namespace {

// Returns the errors of the map's values, if each parameter has this error by itself.
Vector errors_of_each(const ProblemMap& map, const Vector& theta, const Vector& errors) {
  std::mt19937_64 random;
  Matrix root(theta.size(), kProbes);
  for (auto column : root.colwise())
    column = map.own_step(errors.cwiseProduct(random_signs(theta.size(), random)));
  return map.value_errors(theta, root / std::sqrt(kProbes));
}

}  // namespace

PriorAt::PriorAt(const ProblemMap& map, const Prior& prior, const Vector& theta)
    : is_stated(prior.is_flat(prior.groups)) {
  const auto [lower, upper] = map.bounds();
  const Mask is_held = theta.array() <= lower.array() || theta.array() >= upper.array();
  is_at_bound = is_held.array() && lower.array() < upper.array();
  widths = is_held.select(0, prior.usual_width_of_each().cwiseMin(1));
  flat_widths = is_held.select(
      0, kWidening * prior.usual_width_of_each().cwiseMax(gathered(prior.widths, prior.groups)));
  precisions = is_held.select(kHeldPrecision, prior.precisions());
}

OpenParameters::OpenParameters(const ProblemMap& map, const Profile& profile, const Vector& widths,
                               const Resources& resources)
    : is_resting(Mask::Constant(map.count(), false)), sides(Vector::Zero(map.count())) {
  if (const IndexVector rows = map.cell_rows(); rows.size() > 0) {
    const Mask rests = profile.resting_rows();
    is_resting = widths.array() > 0 && rows.array() >= 0 && rests(rows.cwiseMax(0)).array();
  }
  is_open = is_resting;
  if (map.count() > kMostForErrors) return;
  const Vector& theta = profile.at().theta;
  const IndexVector free = positions(widths.array() > 0 && !is_resting.array());
  // Most probes end after a few decisions, which are too few to share among the threads.
  const bool is_shared = profile.at().moves_concurrently() && free.size() >= resources.threads;
  parallel_for(free.size(), is_shared ? resources.threads : 1, [&](Index k) {
    const Index j = free[k];
    const Vector step = map.own_step(kBeyondChance * widths[j] * Vector::Unit(theta.size(), j));
    int allowed_sides = 0;
    for (const double side : {-1, 1}) {
      const Vector far = theta + side * step;
      if (!profile.allows(map.clamped(far))) continue;
      is_open[j] = ++allowed_sides == 2 || map.clamped(far) == far;
      sides[j] += side;
    }
  });
}

Errors errors_at(const ProblemMap& map, Profile& profile, const PriorAt& prior,
                 ErrorOptions options, const Resources& resources) {
  return map.is_matrix_free() && map.count() > kMostForErrors
             ? drawn_errors(map, profile, prior, options.identifies, resources)
             : matrix_errors(map, profile, prior, options, resources);
}

// The scores alone would say nothing of a parameter that only one block determines. So they add
// just the share by which they scatter more than independent errors do.
double weight_of_scores(const Targets& targets, double scatter, double freedom) {
  const double blocks = targets.block_count;
  if (blocks == 1) return 0;
  // The fit has made the scores sum to zero, and has taken some of the errors for the model. The
  // variance of Student's t allows for few blocks.
  const double inflation = std::pow(blocks / (blocks - 1), 2) * (blocks - 1) / (blocks - 3) /
                           std::max(1 - freedom / targets.cell_count(), kLeastFreedomLeft);
  return inflation * scatter > freedom ? std::sqrt(inflation - freedom / scatter) : 0;
}

// A value is unidentified if it owes its standard error to the prior. From the decisions alone,
// that error would be much larger, or as large as from the prior alone.
ValueErrors value_errors(const ProblemMap& map, Profile& profile, const Prior& prior,
                         ErrorOptions options, const Resources& resources) {
  const PriorAt at(map, prior, profile.at().theta);
  const Mask is_open = OpenParameters(map, profile, at.widths, resources).is_open;
  const Errors errors = errors_at(map, profile, at, options, resources);
  const Vector& theta = profile.at().theta;
  const Vector local = errors.covariance_root.rowwise().norm();
  // A parameter that is open is known no better than by its prior.
  const Vector shortfalls = (is_open.array() && !at.is_stated.array())
                                .select(at.precisions.cwiseInverse() - local.cwiseAbs2(), 0);
  const Vector standard_errors =
      (map.value_errors(theta, errors.covariance_root).cwiseAbs2() +
       errors_of_each(map, theta, shortfalls.cwiseMax(0).cwiseSqrt()).cwiseAbs2())
          .cwiseSqrt();
  const Vector of_prior = errors_of_each(map, theta, at.widths),
               of_data = map.value_errors(theta, errors.data_root) +
                         errors_of_each(map, theta, is_open.select(kRuledOut * at.widths, 0)),
               limits = (kBeyondChance * standard_errors).cwiseMax(kLeastError * of_prior);
  return {standard_errors,
          of_prior.array() > 0 && of_data.array() > limits.cwiseMin(of_prior).array(),
          is_open.array() || errors.is_idle.array(), at.is_at_bound, local};
}

}  // namespace iqp
