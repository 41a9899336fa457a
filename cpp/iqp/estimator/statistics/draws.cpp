#include "iqp/estimator/statistics/draws.hpp"

#include <random>

#include "iqp/estimator/least_squares/gauss_newton.hpp"
#include "iqp/estimator/statistics/far_steps.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

Draws::Draws(const ProblemMap& map, Profile& profile, const Prior& prior, double largest_mu,
             const Resources& resources)
    : map_(map), theta_(profile.at().theta) {
  PriorAt at(map, prior, theta_);
  is_normal_in_value_ = at.is_stated.array() && map.is_log_of_value().array();
  const OpenParameters open(map, profile, at.widths, resources);
  const Mask is_far = open.is_open.array() && !at.is_stated.array() &&
                      (open.is_resting.array() || open.sides.array() != 0);
  far_steps_.setZero(map.count(), is_far.any() ? kProbes : 1);
  if (is_far.any()) {
    FarSteps steps(map, profile, open, is_far.select(at.widths, 0));
    for (auto step : far_steps_.colwise()) step = steps.next();
  }

  at.precisions = is_far.select(kHeldPrecision, at.precisions);
  const Errors errors = errors_at(map, profile, at, {largest_mu, false, false}, resources);
  root_.resize(1 + map.count(), errors.covariance_root.cols());
  root_ << errors.smoothing_root.transpose(), errors.covariance_root;
  shorten_prior_part(profile, errors);
}

Vector Draws::admitted(Vector step) const {
  auto in_theta = step.tail(theta_.size());
  in_theta = is_normal_in_value_.select((1 + in_theta.array()).max(kUnseen).log(), in_theta);
  for (double share = 1; !map_.admits(theta_, in_theta); share /= 2)
    in_theta *= share > kFactorRounding ? 0.5 : 0;
  in_theta = map_.clamped(theta_ + in_theta) - theta_;
  return step;
}

Matrix Draws::steps(Index first, MatrixView normals) const {
  Matrix found = lapack::product(lapack::Op::kPlain, lapack::Op::kPlain, root_, normals);
  for (auto step : found.colwise()) {
    step = admitted(step);
    const Vector both = step.tail(theta_.size()) + far_steps_.col(first++ % far_steps_.cols());
    if (map_.admits(theta_, both)) step.tail(theta_.size()) = map_.clamped(theta_ + both) - theta_;
  }
  return found;
}

// The covariance holds to first order, and where the data leave θ open its draws can stray far from
// those that fit. To first order, the prior's part raises χ² by less than the degrees of freedom.
void Draws::shorten_prior_part(const Profile& profile, const Errors& errors) {
  const Index rest = root_.cols() - errors.noise_columns;
  Matrix trials(root_.cols(), kFewProbes);
  std::mt19937_64 random;
  std::normal_distribution<double> normal;
  for (double& entry : trials.reshaped()) entry = normal(random);
  const auto rise = [&](int trial, double share) {
    Vector normals = trials.col(trial);
    normals.tail(rest) *= share;
    return profile.rise_after(admitted(lapack::product(lapack::Op::kPlain, root_, normals)));
  };
  Vector by_noise(kFewProbes);
  for (int trial = 0; trial < kFewProbes; ++trial) by_noise[trial] = rise(trial, 0);
  const auto fits = [&](double share) {
    const double linear = share * std::sqrt(errors.freedom);
    int misfits = 0;
    for (int trial = 0; trial < kFewProbes && misfits <= 1; ++trial) {
      // A part of what the noise does is negligible beside it.
      const double negligible = kShortening * (std::abs(by_noise[trial]) + errors.freedom + 1);
      misfits += rise(trial, share) > by_noise[trial] + linear * (linear + 2) + negligible;
    }
    return misfits <= 1;
  };
  double share = 1;
  while (share > kUnseen && !fits(share)) share /= 2;
  root_.rightCols(rest) *= share > kUnseen ? share : 0;
}

}  // namespace iqp
