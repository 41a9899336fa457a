// The inner loop: damped Gauss–Newton steps in θ and μ, on an objective that does not change.
#pragma once

#include "iqp/estimator/least_squares/gauss_newton.hpp"
#include "iqp/iteration/settings.hpp"

namespace iqp {

// The history and the limits that all inner loops of one estimate share.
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

// ½·weight·Σ precisions∘weights∘(predicted − cells)² + ½·Σ prior∘(θ − centre)² + ½·‖penalty‖².
struct Loss {
  Vector chi_squares(const Prediction& at) const {
    return weight * precisions.cwiseProduct(at.sums_of_squares(targets));
  }
  double value(const ProblemMap& map, const Prediction& at) const;

  TargetsPtr targets;
  Vector precisions;  // of each variable
  double weight;      // apart from those, so that a change in it needs no new Jacobian
  Vector center, prior;
  Vector metric;  // of the damping: one over the square of a long step in each parameter
};

// Where the steps of one call may go, and when they end.
struct StepLimits {
  double least_mu, most_mu;
  Vector least_theta;  // or empty
  int most_steps;
  double negligible;            // a gain that is not worth a step
  bool tries_least_mu = false;  // in the first trial, as a level of the continuation does
};

// Its damping follows Nielsen (1999), "Damping parameter in Marquardt's method", and is kept from
// one call to the next.
class LevenbergMarquardt {
 public:
  // The map and the monitor must outlive this.
  LevenbergMarquardt(const ProblemMap& map, PredictionPtr start, Monitor& monitor)
      : map_(&map), monitor_(&monitor), at_(std::move(start)) {}

  // Takes only steps that lower the loss, and returns the decrease. It throws Monitor::Halt,
  // OutOfTime or LostDefiniteness, and then stays at its last point.
  double minimize(const Loss& loss, const StepLimits& limits);
  // Returns the quadratic model at the present point. The next step shares its Jacobian.
  GaussNewton model(const Loss& loss);

  const PredictionPtr& at() const { return at_; }
  // Any move also frees the memory of the Jacobian.
  void move_to(PredictionPtr point) {
    linearization_.reset();
    at_ = std::move(point);
  }

 private:
  double take_step(const Loss& loss, const StepLimits& limits, bool lowers_mu);
  PredictionPtr trial(const Loss& loss, const Vector& step) const;

  const ProblemMap* map_;
  Monitor* monitor_;
  PredictionPtr at_;
  std::shared_ptr<const Linearization> linearization_;
  std::pair<TargetsPtr, Vector> linearized_for_;
  double damping_ = 0;
};

}  // namespace iqp
