#include <random>

#include "iqp/estimator/statistics/uncertainty.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

Vector drawn_step(const ProblemMap& map, const Vector& theta, MatrixView root, VectorView normals) {
  constexpr int kMostHalvings = 40;
  Vector step = lapack::product(lapack::Op::kPlain, root, normals);
  auto in_theta = step.tail(theta.size());
  for (int halvings = 1; !map.admits(theta, in_theta); ++halvings)
    in_theta *= halvings < kMostHalvings ? 0.5 : 0;
  in_theta = map.clamped(theta + in_theta) - theta;
  return step;
}

// To first order, the prior's part raises χ² by less than the degrees of freedom.
Matrix root_for_draws(const ProblemMap& map, const Profile& profile, const Errors& errors) {
  constexpr int kTrials = 8, kMostMisfits = 1;
  const Index rest = errors.covariance_root.cols() - errors.noise_columns;
  Matrix root(1 + map.count(), errors.covariance_root.cols()), trials(root.cols(), kTrials);
  root << errors.smoothing_root.transpose(), errors.covariance_root;
  std::mt19937_64 random;
  std::normal_distribution<double> normal;
  for (double& entry : trials.reshaped()) entry = normal(random);
  const auto rise = [&](int trial, double share) {
    Vector normals = trials.col(trial);
    normals.tail(rest) *= share;
    return profile.rise_after(drawn_step(map, profile.at().theta, root, normals));
  };
  Vector by_noise(kTrials);
  for (int trial = 0; trial < kTrials; ++trial) by_noise[trial] = rise(trial, 0);
  const auto fits = [&](double share) {
    constexpr double kNegligible = 0.25;  // beside what the noise's part does
    const double linear = share * std::sqrt(errors.freedom),
                 allowed = linear * (linear + 2) + kNegligible * (errors.freedom + 1);
    int misfits = 0;
    for (int trial = 0; trial < kTrials && misfits <= kMostMisfits; ++trial)
      misfits +=
          rise(trial, share) > by_noise[trial] + kNegligible * std::abs(by_noise[trial]) + allowed;
    return misfits <= kMostMisfits;
  };
  constexpr double kShares[] = {1, 0.5, 0.25, 0.1, 0.03};
  const auto found = std::find_if(std::begin(kShares), std::end(kShares), fits);
  root.rightCols(rest) *= found == std::end(kShares) ? 0 : *found;
  return root;
}

}  // namespace iqp
