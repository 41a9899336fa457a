// Algorithm 3.1 of Xiao and Zhang (2009), with the rules of docs/method.md.
#include "iqp/inverse_qp/newton.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "iqp/inverse_qp/incumbent.hpp"
#include "iqp/inverse_qp/interior_step.hpp"
#include "iqp/inverse_qp/line_search.hpp"
#include "iqp/inverse_qp/safeguard.hpp"

namespace iqp {
namespace {

constexpr double kLeastSmoothing = 1e-30;
constexpr double kTightestSolve = 1e-6;
constexpr int kMaxHalvings = 50;

class Newton {
 public:
  Newton(const DualProblem& problem, const Settings& settings, const Stopwatch& clock)
      : problem_(problem),
        settings_(settings),
        clock_(clock),
        rules_(settings.paper ? Rules() : tuned_rules(problem)),
        linear_(problem, clock),
        system_(problem, linear_, rules_.scaling),
        safeguard_(rules_.safeguarded),
        incumbent_(settings.tolerance) {}

  DualSolution run(const Vector& first_z) {
    initialize(first_z);
    try {
      return finish(iterate());
    } catch (const OutOfTime&) {
      return finish(Status::kTimeLimit);
    }
  }

 private:
  Status iterate() {
    for (;; ++step_.iteration) {
      update_incumbent();
      const bool stop_requested = record_iteration();
      if (const auto status = termination(stop_requested)) return *status;

      restore_smoothed_cone();
      adapt_regularization();
      choose_kind_of_step();
      const Direction direction = compute_direction();
      if (!change_.allFinite()) return Status::kNumericalError;
      if (!line_search(direction) && !safeguard_.request()) return Status::kStalled;
      accept_trial_point();
    }
  }

  void initialize(const Vector& first_z) {
    info_.setup_seconds = clock_.seconds();
    point_.smoothing = 1;
    point_.z = first_z;
    point_.multipliers.setConstant(problem_.rows.count(), settings_.start);
    best_ = {point_.z, point_.multipliers, {}};
    evaluate(point_, rules_.inexactness);
  }

  void evaluate(Point& point, double allowed_error) {
    system_.evaluate(point, allowed_error);
    ++step_.evaluations;
  }

  double allowed_error() const { return rules_.inexactness * std::min(point_.merit, 1.0); }

  // Computes the exact residuals at z, and leaves the cone evaluated there without smoothing.
  Residual certify(const Vector& z, Vector& multipliers) {
    Vector gradient;
    problem_.cone.evaluate(z, 0, 0, gradient);
    Residual residual = problem_.certify(z, gradient, multipliers, settings_.least_gradient);
    residual.cone = relative(problem_.cone.projection_error(), problem_.matrix_scale(z.norm()));
    return residual;
  }

  // The exact residual costs an evaluation, so an estimate serves until it nears the goal.
  Residual measure(Vector& multipliers) {
    const Scales scales = problem_.scales(point_.z, point_.gradient);
    const double estimate =
        std::max(relative(point_.F.head(point_.z.size()).norm(), scales.gradient),
                 complementarity(problem_.is_equality, scales, point_.row_values, multipliers));
    cone_is_unsmoothed_ =
        !settings_.paper && (estimate <= incumbent_.goal() || step_.iteration == 0);
    if (cone_is_unsmoothed_) return certify(point_.z, multipliers);
    const double hidden_gradient = problem_.x0_norm * problem_.cone.projection_error();
    return {estimate + relative(hidden_gradient, scales.gradient)};
  }

  void update_incumbent() {
    Vector multipliers = point_.multipliers;
    const Residual residual = measure(multipliers);
    step_.residual = residual.normwise();
    if (incumbent_.is_beaten_by(residual) || point_.merit < rules_.merit_goal) {
      incumbent_.replace(residual, step_.iteration);
      best_.z = point_.z;
      best_.multipliers = std::move(multipliers);
    }
  }

  // Adds the point to the history. Returns true when the observer asks to stop.
  bool record_iteration() {
    step_.merit = point_.merit;
    step_.smoothing = point_.smoothing;
    step_.seconds = clock_.seconds();
    info_.history.push_back(step_);
    step_.evaluations = 0;
    return settings_.observer && settings_.observer(info_.history.back());
  }

  std::optional<Status> termination(bool stop_requested) {
    if (incumbent_.has_converged()) return Status::kSolved;
    if (point_.merit < rules_.merit_goal) return Status::kPaperStop;
    if (stop_requested) return Status::kStopped;
    if (!std::isfinite(point_.merit)) return Status::kNumericalError;
    if (step_.iteration >= settings_.max_iterations) return Status::kMaxIter;
    if (!clock_.covers(0)) return Status::kTimeLimit;
    // Interior-point steps beat the incumbent only towards their end, so they do not stall early.
    const bool may_stall = !interior_ || incumbent_.is_accurate();
    if (may_stall && incumbent_.has_stalled(step_.iteration, rules_.patience) &&
        (incumbent_.is_accurate() || !safeguard_.request())) {
      return Status::kStalled;
    }
    return std::nullopt;
  }

  void restore_smoothed_cone() {
    if (cone_is_unsmoothed_) evaluate(point_, allowed_error());
  }

  // Lowers the regularisation if, near the answer, several steps have not gained a digit.
  void adapt_regularization() {
    constexpr double kNear = 1e-5;
    constexpr int kSteps = 5;
    if (step_.iteration < last_reduction_ + kSteps || step_.residual > kNear) return;
    if (10 * step_.residual <= info_.history[step_.iteration - kSteps].residual) return;
    // Regularisation makes the merit fall slowly but steadily, where rounding makes it jump about.
    const auto rises = [](const Step& step, const Step& next) { return next.merit > step.merit; };
    const auto end = info_.history.end();
    const bool is_steady = std::adjacent_find(end - kSteps - 1, end, rises) == end;
    if (last_reduction_ > 0 && is_steady) problem_.rows.raise_precision();
    linear_.reduce_regularization();
    last_reduction_ = step_.iteration;
  }

  void choose_kind_of_step() {
    if (incumbent_.is_accurate()) return;
    if (safeguard_.should_begin()) {
      safeguard_.begin();
      start_interior_steps();
    } else if (interior_ && safeguard_.should_restart()) {
      safeguard_.restart();
      start_interior_steps();
    } else if (interior_ && safeguard_.should_end()) {
      interior_.reset();
      resume_smoothing_steps();
    } else if (step_.iteration == fresh_start_) {
      start_afresh();
    }
  }

  // Returns to smoothing steps. Near the answer, a few with little smoothing often finish.
  void resume_smoothing_steps() {
    constexpr double kNear = 1e-4;
    constexpr int kTrialSteps = 15;
    const double residual = incumbent_.best().normwise();
    if (!(residual < kNear)) return start_afresh();
    restart_from_incumbent();
    point_.smoothing = residual;
    evaluate(point_, 0);
    fresh_start_ = step_.iteration + kTrialSteps;
  }

  // Restarts with zero multipliers, as interior steps leave huge ones on dependent rows.
  void start_afresh() {
    restart_from_incumbent();
    point_.multipliers.setZero();
    evaluate(point_, 0);
  }

  void start_interior_steps() {
    restart_from_incumbent();
    interior_.emplace(problem_, linear_, rules_.scaling.unit, rules_.scaling.cone_smoothing,
                      safeguard_.multiplier_size(), point_);
    evaluate(point_, 0);
  }

  void restart_from_incumbent() {
    point_.smoothing = 1;
    point_.z = best_.z;
    point_.multipliers = best_.multipliers;
    incumbent_.renew_patience(step_.iteration);
  }

  Direction compute_direction() {
    system_.rebalance(point_);
    const double forcing_term =
        std::min(rules_.loosest_solve, std::max(std::sqrt(point_.merit), kTightestSolve));
    const Direction direction =
        interior_ ? interior_->compute(point_, system_.row_weight(), forcing_term, change_)
                  : system_.newton_step(point_, smoothing_target() - point_.smoothing, forcing_term,
                                        change_);
    step_.cgs_iterations = direction.cgs_iterations;
    return direction;
  }

  double smoothing_target() const {
    const double target =
        rules_.target_factor * std::min(1.0, std::pow(point_.merit, rules_.target_power));
    return std::max(std::min(target, point_.smoothing), kLeastSmoothing);
  }

  // Backtracks, and leaves the last point tried in trial_.
  bool line_search(const Direction& direction) {
    const LineSearchTest test(rules_, info_.history, problem_, point_, change_);
    bool rows_overshot = false;
    for (int halvings = 0; halvings < kMaxHalvings; ++halvings) {
      const double length = step_.length = std::ldexp(direction.length, -halvings);
      evaluate_trial_point(length, direction.smoothing_step);
      if (test.overshoots_cone(trial_, length)) second_order_correction(length);
      if (test.overshoots_cone(trial_, length)) continue;
      if (interior_) return true;
      if (test.overshoots_rows(trial_)) {
        rows_overshot = true;
      } else if (test.decreases_enough(trial_, length)) {
        safeguard_.note_smoothing_step(rows_overshot, trial_.row_merit > point_.merit);
        return true;
      }
    }
    return false;
  }

  void evaluate_trial_point(double length, double smoothing_step) {
    clock_.require();
    trial_.smoothing = std::max(point_.smoothing + length * smoothing_step, kLeastSmoothing);
    trial_.z = point_.z + length * change_.head(point_.z.size());
    trial_.multipliers = point_.multipliers + length * change_.tail(point_.multipliers.size());
    evaluate(trial_, allowed_error());
  }

  // A long step along the cone's curved boundary leaves it mostly in the direction of x0. Newton
  // steps in that one direction bring the trial point back.
  void second_order_correction(double length) {
    constexpr int kMostCorrections = 4;
    constexpr double kNotableExcess = 0.1;  // of the gradient along x0
    const Vector& x0 = problem_.x0;
    const Index n = x0.size();
    const double expected = (1 - length) * x0.dot(point_.F.head(n));
    Vector image(n);
    for (int pass = 0; pass < kMostCorrections; ++pass) {
      const double excess = x0.dot(trial_.F.head(n)) - expected;
      if (!(excess < -kNotableExcess * std::abs(x0.dot(problem_.c0 - trial_.z)))) return;
      problem_.cone.linearize();
      problem_.apply_jacobian(trial_.smoothing, x0, image);
      trial_.z -= excess / x0.dot(image) * x0;
      evaluate(trial_, allowed_error());
    }
  }

  void accept_trial_point() {
    if (interior_) {
      interior_->accept(step_.length);
      safeguard_.note_interior_step(step_.length, trial_.smoothing);
    }
    std::swap(point_, trial_);
  }

  DualSolution finish(Status status) {
    if (status != Status::kSolved)
      incumbent_.replace(certify(best_.z, best_.multipliers), step_.iteration);
    info_.status = incumbent_.is_acceptable() ? Status::kSolved : status;
    info_.projection_error = incumbent_.best().cone;
    info_.newton_seconds = clock_.seconds() - info_.setup_seconds;
    best_.info = std::move(info_);
    return std::move(best_);
  }

  const DualProblem& problem_;
  const Settings& settings_;
  const Stopwatch& clock_;
  const Rules rules_;
  NewtonSystem linear_;
  SmoothedResidual system_;
  Safeguard safeguard_;
  std::optional<InteriorStep> interior_;
  Incumbent incumbent_;
  DualSolution best_;

  Point point_, trial_;
  Vector change_;  // in (z, λ)
  bool cone_is_unsmoothed_ = false;
  int last_reduction_ = 0, fresh_start_ = -1;
  Step step_;
  Info info_;
};

}  // namespace

DualSolution smoothing_newton(const DualProblem& problem, const Vector& first_z,
                              const Settings& settings, const Stopwatch& clock) {
  return Newton(problem, settings, clock).run(first_z);
}

}  // namespace iqp
