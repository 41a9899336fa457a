#pragma once

#include "iqp/estimator/least_squares/gauss_newton.hpp"
#include "iqp/iteration/settings.hpp"

namespace iqp {

// Damped Gauss–Newton steps. It keeps the damping from one to the next.
class LevenbergMarquardt {
 public:
  struct Problem {
    const GaussNewton& model;
    Vector rhs;  // the negative gradient, with the prior's
    Vector precisions, metric;
    Vector least, most;  // that each entry of a step may be
    std::function<bool(const Vector&)> admits;
    // Returns the objective's decrease, and makes the step if that is positive.
    std::function<double(const Vector&)> try_step;
  };

  // Returns the decrease, or the model's if that is far below `negligible`, or zero if no step
  // helps. Fills in the counts of `record`.
  double step(const Problem& problem, double negligible, Step& record);
  // For an objective that has changed.
  void relax() { damping_ = std::min(damping_, 1.0); }

 private:
  Vector bounded_step(const Problem& problem, double negligible, int& products) const;

  double damping_ = 0;
};

}  // namespace iqp
