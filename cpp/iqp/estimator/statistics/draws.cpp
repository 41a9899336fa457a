#include <random>

#include "iqp/estimator/statistics/uncertainty.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

Vector drawn_step(const ProblemMap& map, const Vector& theta, MatrixView root, VectorView normals) {
  Vector step = lapack::product(lapack::Op::kPlain, root, normals);
  auto in_theta = step.tail(theta.size());
  for (double share = 1; !map.admits(theta, in_theta); share /= 2)
    in_theta *= share > kFactorRounding ? 0.5 : 0;
  in_theta = map.clamped(theta + in_theta) - theta;
  return step;
}

// To first order, the prior's part raises χ² by less than the degrees of freedom.
Matrix root_for_draws(const ProblemMap& map, const Profile& profile, const Errors& errors) {
  const Index rest = errors.covariance_root.cols() - errors.noise_columns;
  Matrix root(1 + map.count(), errors.covariance_root.cols()), trials(root.cols(), kFewProbes);
  root << errors.smoothing_root.transpose(), errors.covariance_root;
  std::mt19937_64 random;
  std::normal_distribution<double> normal;
  for (double& entry : trials.reshaped()) entry = normal(random);
  const auto rise = [&](int trial, double share) {
    Vector normals = trials.col(trial);
    normals.tail(rest) *= share;
    return profile.rise_after(drawn_step(map, profile.at().theta, root, normals));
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
  root.rightCols(rest) *= share > kUnseen ? share : 0;
  return root;
}

}  // namespace iqp
