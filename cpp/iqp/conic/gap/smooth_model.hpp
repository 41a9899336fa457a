#pragma once

#include "iqp/conic/gap/gap_term.hpp"
#include "iqp/conic/gap/parameter_system.hpp"

namespace iqp {

// The gap loss of noisy decisions, as a model of the convex loop. Each decision is eliminated, so a
// step costs time in proportion to their number.
class SmoothModel final : public ParameterModel {
 public:
  SmoothModel(const Design& design, const Vector& theta0, Vector start, ParameterSystem& system,
              GapTerm& term, const Stopwatch& clock);

  Residual measure() override;
  // A projection onto a degenerate vertex depends on its start, so it is not made again.
  void keep() override {
    ParameterModel::keep();
    term_.report(best_);
  }
  void linearize() override;
  int find_step(const StepTarget& aim) override;
  double try_step(double length) override;

 private:
  void impose_cone(double violation) override;
  void evaluate(Vector theta);

  const Design& design_;
  ParameterSystem& system_;
  GapTerm& term_;
  const Stopwatch& clock_;
  Vector evaluated_, data_gradient_;
  double data_gradient_size_ = 0;
  // Along the step: the initial slope, the data term's part of it, and the other terms' curvature.
  double first_slope_ = 0, first_data_slope_ = 0, prior_curvature_ = 0;
};

}  // namespace iqp
