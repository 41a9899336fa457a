// Minimises ½‖θ − θ0‖² + a data term over G(θ) ⪰ floor: semismooth Newton steps on an augmented
// Lagrangian. Each decision is eliminated, so a step costs time in proportion to their number.
#pragma once

#include "iqp/fit/parameter_system.hpp"
#include "iqp/iteration/settings.hpp"

namespace iqp {

struct Goal {
  double stationarity, infeasibility;  // both relative
};

class ParameterNewton {
 public:
  ParameterNewton(const Design& design, const Vector& theta0, ParameterSystem& system,
                  DataTerm& term, ConePenalty& penalty, const Settings& settings)
      : design_(design),
        theta0_(theta0),
        system_(system),
        term_(term),
        penalty_(penalty),
        settings_(settings),
        clock_(settings.time_limit) {}

  // Improves θ in place, and leaves the term and the penalty evaluated there.
  Info run(Vector& theta, Goal goal);

 private:
  void evaluate(const Vector& theta);
  void measure(const Vector& theta);
  std::optional<Status> termination(const Vector& theta, Goal goal, bool stop_requested);
  bool has_proof_of_infeasibility(const Vector& theta) const;
  void update_multipliers(const Vector& theta, Goal goal);
  double largest_weight(Goal goal) const;
  void soften_near_rounding(const Vector& theta, Goal goal);
  void smooth_after_short_steps(const Vector& theta);
  void choose_first_weight();
  void line_search(Vector& theta, const Vector& direction);

  const Design& design_;
  const Vector& theta0_;
  ParameterSystem& system_;
  DataTerm& term_;
  ConePenalty& penalty_;
  const Settings& settings_;
  const Stopwatch clock_;

  Vector gradient_;
  double pull_ = 0;  // bounds the terms of Σ zₖφₖᵀ
  double scale_ = 0, matrix_size_ = 0, stationarity_ = 0, cone_violation_ = 0,
         last_cone_violation_ = 0;
  double best_residual_ = HUGE_VAL, last_scale_ = 0;
  int last_progress_ = 0, short_steps_ = 0, smoothings_ = 0;
  Step step_;
};

}  // namespace iqp
