// The estimate from one start: first its basin, then its statistics, and last the sharp model.
#pragma once

#include "iqp/estimator/least_squares/levenberg_marquardt.hpp"
#include "iqp/estimator/statistics/noise_model.hpp"
#include "iqp/estimator/statistics/prior.hpp"

namespace iqp {

// Returns the μ at which these decisions are partly smoothed. From a far larger one, no parameter
// would have a gradient.
double typical_smoothing(const Prediction& near, const BoundedCells& observed);

// Returns the same prediction without its smoothing, or with as little as its forward problems
// need. `first_mu` is that of typical_smoothing.
PredictionPtr sharpened(const PredictionPtr& at, double first_mu);

// Its methods throw as LevenbergMarquardt does.
class Descent {
 public:
  // The noise model has the decisions of `start`. μ never exceeds `first_mu`.
  Descent(const ProblemMap& map, PredictionPtr start, double first_mu, NoiseModel noise,
          Prior prior, Monitor& monitor)
      : map_(&map),
        tolerance_(monitor.settings.tolerance / Settings().tolerance),
        first_mu_(first_mu),
        noise_(std::move(noise)),
        prior_(std::move(prior)),
        steps_(map, std::move(start), monitor),
        freedom_(Vector::Ones(map.count())) {}

  // Lowers μ by continuation. The variables share one variance, and the fit makes no cell an
  // outlier.
  void find_basin();
  double basin_mu() const { return basin_mu_; }
  // Learns μ, the variances, the prior's widths and the outliers.
  void learn_statistics() { outer_loop(true, false); }
  // Goes to the tolerance, with the smoothing or on the sharp model.
  void finish(bool keeps_smoothing);
  // Goes to the tolerance from another sharp prediction.
  void finish_from(PredictionPtr sharp);

  const PredictionPtr& at() const { return steps_.at(); }
  const NoiseModel& noise() const { return noise_; }
  const Prior& prior() const { return prior_; }
  double first_mu() const { return first_mu_; }
  // Each parameter's effective degrees of freedom.
  const Vector& freedom() const { return freedom_; }

 private:
  void continuation();
  void outer_loop(bool learns_mu, bool is_final);
  // Returns the smoothing's bias, which comes from the same Jacobian.
  double learn_prior(bool learns_mu);
  Loss loss() const;
  Vector least_theta(double mu) const;
  double negligible_gain() const;

  const ProblemMap* map_;
  double tolerance_;  // over the default one
  double first_mu_, basin_mu_ = 0;
  NoiseModel noise_;
  Prior prior_;
  LevenbergMarquardt steps_;
  Vector freedom_;
};

}  // namespace iqp
