// Least squares on decisions from one start. The smoothing μ is learned with θ, and then removed.
#pragma once

#include <limits>

#include "iqp/estimator/least_squares/levenberg_marquardt.hpp"
#include "iqp/estimator/statistics/noise_model.hpp"
#include "iqp/estimator/statistics/prior.hpp"

namespace iqp {

// So small a share of the largest μ leaves the decisions sharp.
double sharp_smoothing(double largest_mu);

// The μ at which these decisions are a third of the way from sharp to fully smoothed. From a far
// larger one, no parameter would have a gradient. A variable is fully smoothed within a few
// `units`.
double typical_smoothing(const Prediction& near, const Vector& units);

// What all descents of one estimate share.
struct Monitor {
  // Thrown when the settings or their observer end the work.
  struct Halt {
    Status status;
  };

  // Adds a row to the history.
  void record(Step step);
  int iterations() const { return static_cast<int>(history.size()) - 1; }

  const Settings& settings;
  const Resources& resources;
  std::vector<Step> history{};
};

// Its steps throw Monitor::Halt, OutOfTime or LostDefiniteness, and leave it at its last point.
class Descent {
 public:
  // The noise model has the decisions of `start`.
  Descent(const ProblemMap& map, PredictionPtr start, double largest_mu, NoiseModel noise,
          Prior prior, Monitor& monitor);

  // Fits θ and μ together, and decides which cells are outliers.
  void learn_smoothing();
  // Goes on to the sharp model, and to the tolerance. False if its forward problems fail.
  bool sharpen();
  // Goes to the tolerance with the smoothing.
  void finish_smoothed() { converge(Stage::kSmoothed, std::numeric_limits<int>::max()); }
  // Goes to the tolerance from another sharp prediction, with the same outliers.
  void finish_from(PredictionPtr sharp);

  const Prediction& at() const { return *at_; }
  const PredictionPtr& shared_at() const { return at_; }
  const NoiseModel& noise() const { return noise_; }
  const Prior& prior() const { return prior_; }
  double largest_mu() const { return largest_mu_; }
  // Each parameter's effective degrees of freedom.
  const Vector& freedom() const { return freedom_; }

 private:
  enum class Stage { kLearning, kSharpening, kSharp, kSmoothed };
  static bool is_final(Stage stage) { return stage == Stage::kSharp || stage == Stage::kSmoothed; }

  void converge(Stage stage, int most_steps);
  double take_step(Stage stage, double negligible);
  PredictionPtr stepped(const Vector& step, const Prediction& near) const;
  double try_step(Vector step);
  double negligible_gain(Stage stage) const;
  double objective(const Prediction& at) const;
  PredictionPtr smoothed_by(double mu) const { return at_->moved(at_->theta, mu); }

  const ProblemMap* map_;
  Monitor* monitor_;
  PredictionPtr at_;
  double largest_mu_;
  NoiseModel noise_;
  Prior prior_;
  LevenbergMarquardt steps_;
  Vector freedom_;
  bool has_moved_ = false;
};

}  // namespace iqp
