#include "newton.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>

#include "certificate.hpp"
#include "interior_step.hpp"
#include "step_judge.hpp"

namespace iqp {
namespace {

// Shares of the tolerance. The margin is for those who check later, with their own rounding.
constexpr double kGoal = 0.1;
constexpr double kGoodEnough = 0.5;
constexpr int kPatienceWhenGoodEnough = 3;

constexpr double kLeastSmoothing = 1e-30;
constexpr double kTightestSolve = 1e-6;
constexpr int kMaxHalvings = 50;

// A step that raises the rows' residual counts 1 towards handing over to interior-point steps.
constexpr int kTroubleOfOvershoot = 3;
constexpr int kMostRowTrouble = 7;
constexpr int kMostInteriorSteps = 40;

class Newton {
 public:
  Newton(const DualProblem& problem, const Settings& settings, const Stopwatch& clock)
      : problem_(problem),
        settings_(settings),
        clock_(clock),
        rules_(settings.paper ? Rules() : tuned_rules(problem)),
        linear_(problem),
        system_(problem, linear_, rules_.scaling) {}

  DualSolution run(const Vector& first_z) {
    best_.info.setup_seconds = clock_.seconds();
    point_.smoothing = 1;
    best_.z = point_.z = first_z;
    point_.multipliers.setConstant(problem_.rows.count(), settings_.start);
    best_.multipliers = point_.multipliers;
    evaluate(point_, rules_.slack_share);

    std::optional<Status> status;
    while (!(status = assess())) {
      if (creeps()) linear_.sharpen();
      choose_kind_of_step();
      system_.rebalance(point_);
      const Direction direction =
          interior_ ? interior_->compute(point_, system_.row_weight(), solve_tolerance(), change_)
                    : system_.newton_step(point_, smoothing_target() - point_.smoothing,
                                          solve_tolerance(), change_);
      if (!change_.allFinite()) return finish(Status::kNumericalError);
      step_.cgs_iterations = direction.cgs_iterations;
      if (!line_search(direction)) {
        if (!safeguard_is_unused_) return finish(Status::kStalled);
        row_trouble_ = kMostRowTrouble;
      }
      if (interior_) interior_->accept(step_.length);
      std::swap(point_, trial_);
      ++step_.iteration;
    }
    return finish(*status);
  }

 private:
  void evaluate(Point& point, double slack) {
    system_.evaluate(point, slack);
    ++step_.evaluations;
  }

  double slack() const { return rules_.slack_share * std::min(point_.merit, 1.0); }

  // So near the answer, Newton's method should gain far more than a digit in a few steps.
  bool creeps() const {
    constexpr double kNear = 1e-5;
    constexpr int kSteps = 5;
    if (step_.iteration < kSteps || step_.residual > kNear) return false;
    return 10 * step_.residual > best_.info.history[step_.iteration - kSteps].residual;
  }

  // Interior-point steps get one turn. Each change of kind starts afresh from the best point.
  void choose_kind_of_step() {
    const bool enters = safeguard_is_unused_ && row_trouble_ >= kMostRowTrouble;
    const bool leaves = interior_ && step_.iteration - entered_ >= kMostInteriorSteps;
    if (!(enters || leaves) || good_enough()) return;
    point_.smoothing = 1;
    point_.z = best_.z;
    point_.multipliers = best_.multipliers;
    interior_.reset();
    if (enters) {
      interior_ = std::make_unique<InteriorStep>(problem_, linear_, rules_.scaling.unit,
                                                 rules_.scaling.cone_smoothing, point_);
    }
    safeguard_is_unused_ = false;
    last_progress_ = entered_ = step_.iteration;
    evaluate(point_, 0);
  }

  double smoothing_target() const {
    const double target =
        rules_.target_factor * std::min(1.0, std::pow(point_.merit, rules_.target_power));
    return std::max(std::min(target, point_.smoothing), kLeastSmoothing);
  }

  double solve_tolerance() const {
    return std::min(rules_.loosest_solve, std::max(std::sqrt(point_.merit), kTightestSolve));
  }

  bool line_search(const Direction& direction) {
    const StepJudge judge(rules_, best_.info.history, problem_.cone, point_, change_);
    bool rows_overshot = false;
    for (int halvings = 0; halvings < kMaxHalvings; ++halvings) {
      const double length = step_.length = std::ldexp(direction.length, -halvings);
      trial_.smoothing =
          std::max(point_.smoothing + length * direction.smoothing_step, kLeastSmoothing);
      trial_.z = point_.z + length * change_.head(point_.z.size());
      trial_.multipliers = point_.multipliers + length * change_.tail(point_.multipliers.size());
      evaluate(trial_, slack());
      if (judge.overshoots_cone(trial_, length)) continue;
      if (interior_) return true;
      if (judge.overshoots_rows(trial_)) {
        rows_overshot = true;
      } else if (judge.decreases_enough(trial_, length)) {
        row_trouble_ += kTroubleOfOvershoot * rows_overshot + (trial_.row_merit > point_.merit);
        return true;
      }
    }
    return false;
  }

  // Records the current point, and says why to stop if there is a reason.
  std::optional<Status> assess() {
    const Estimate estimate = estimate_residual(problem_, point_);
    const double goal = kGoal * settings_.tolerance;
    const bool certifies = !settings_.paper && (estimate.residual <= goal || step_.iteration == 0);
    trial_.multipliers = point_.multipliers;
    step_.residual = certifies ? certify(problem_, point_.z, trial_.multipliers)
                               : estimate.residual + estimate.cone_error;
    const bool is_best = step_.residual < best_residual_ || point_.merit < rules_.merit_goal;
    if (is_best) {
      if (!good_enough()) last_progress_ = step_.iteration;
      best_residual_ = step_.residual;
      best_.z = point_.z;
      best_.multipliers.swap(trial_.multipliers);
    }

    step_.merit = point_.merit;
    step_.smoothing = point_.smoothing;
    step_.seconds = clock_.seconds();
    best_.info.history.push_back(step_);
    const bool stop_asked = settings_.observer && settings_.observer(step_);
    step_.evaluations = 0;

    if (certifies && is_best && step_.residual <= goal) return Status::kSolved;
    if (point_.merit < rules_.merit_goal) return Status::kPaperStop;
    if (stop_asked) return Status::kStopped;
    if (!std::isfinite(point_.merit)) return Status::kNumericalError;
    if (step_.iteration >= settings_.max_iterations) return Status::kMaxIter;
    if (clock_.seconds() >= settings_.time_limit) return Status::kTimeLimit;
    const int patience = good_enough() ? kPatienceWhenGoodEnough : rules_.patience;
    if (step_.iteration - last_progress_ >= patience) return Status::kStalled;
    if (certifies) evaluate(point_, slack());
    return std::nullopt;
  }

  bool good_enough() const { return best_residual_ <= kGoodEnough * settings_.tolerance; }

  DualSolution finish(Status status) {
    if (status != Status::kSolved) best_residual_ = certify(problem_, best_.z, best_.multipliers);
    best_.info.status = good_enough() ? Status::kSolved : status;
    best_.info.projection_error = relative_projection_error(problem_, best_.z);
    best_.info.newton_seconds = clock_.seconds() - best_.info.setup_seconds;
    return std::move(best_);
  }

  const DualProblem& problem_;
  const Settings& settings_;
  const Stopwatch& clock_;
  const Rules rules_;
  NewtonSystem linear_;
  SmoothedSystem system_;
  std::unique_ptr<InteriorStep> interior_;

  Point point_, trial_;
  Vector change_;  // in (z, λ)
  Step step_;
  bool safeguard_is_unused_ = rules_.safeguarded;
  int row_trouble_ = 0, entered_ = 0;

  DualSolution best_;
  double best_residual_ = std::numeric_limits<double>::infinity();
  int last_progress_ = 0;
};

}  // namespace

DualSolution smoothing_newton(const DualProblem& problem, const Vector& first_z,
                              const Settings& settings, const Stopwatch& clock) {
  return Newton(problem, settings, clock).run(first_z);
}

}  // namespace iqp
