#pragma once

#include "iqp/inverse_qp/newton_system.hpp"

namespace iqp {

// The safeguard: Mehrotra's predictor–corrector step on the same linear system. It keeps λ and the
// slacks positive, so degenerate rows cannot flip in and out as they can under smoothing.
class InteriorStep {
 public:
  // Moves `point`, whose ε is 1, into the interior by about `unit` of gradient, and its multipliers
  // by `multiplier_size` times that. It must then be evaluated again. The problem must have an
  // inequality. `cone_smoothing` is the factor on ε in Φ.
  InteriorStep(const DualProblem& problem, NewtonSystem& system, double unit, double cone_smoothing,
               double multiplier_size, Point& point);

  // Computes the step from the point last evaluated, with the longest length that stays interior.
  Direction compute(const Point& point, double row_weight, double tolerance, Vector& step);
  void accept(double length) { slacks_ += length * slack_step_; }

 private:
  int solve(const Point& point, const Vector& products, double smoothing_step, double tolerance,
            Vector& step);
  double longest_step(const Vector& multipliers, VectorView multiplier_step) const;

  const DualProblem& problem_;
  NewtonSystem& system_;
  const Index n_, p_;
  const double cone_smoothing_, curvature_;
  Vector slacks_, slack_step_;  // zero on equalities
  double first_gap_;
};

}  // namespace iqp
