#include "iqp/conic/loop.hpp"

#include <cmath>

#include "iqp/iteration/mehrotra.hpp"

namespace iqp {
namespace {

double longest_step(const std::vector<Barrier*>& barriers) {
  double longest = 2;  // so that the fraction to the boundary still allows a full step
  for (const Barrier* barrier : barriers) longest = barrier->longest_step(longest);
  return longest;
}

}  // namespace

Status ConvexLoop::run(ConvexModel& model, int patience) {
  Status status = Status::kStalled;
  try {
    status = iterate(model, patience);
  } catch (const OutOfTime&) {
    return Status::kTimeLimit;
  } catch (const LostDefiniteness&) {
  }
  return status == Status::kStalled && incumbent_->is_acceptable() ? Status::kSolved : status;
}

Status ConvexLoop::iterate(ConvexModel& model, int patience) {
  constexpr double kRough = 1e-3;
  begin(model);
  if (info_.history.empty()) record(residual_.normwise());
  for (bool has_tested_cone = false;;) {
    const auto status = termination(model, patience);
    const bool is_last = status == Status::kSolved || status == Status::kStalled;
    const bool is_rough = !has_tested_cone && residual_.normwise() < kRough;
    has_tested_cone = has_tested_cone || is_rough;
    if ((is_last || is_rough) &&
        model.impose_cone_if_violated(is_last ? incumbent_->goal() : residual_.normwise())) {
      begin(model);
      continue;
    }
    if (status == Status::kInfeasible) model.keep();
    if (status) return *status;

    const std::vector<Barrier*> barriers = model.barriers();
    model.linearize();
    line_search(model, find_step(model, barriers));
    model.take_step(step_.length);
    for (Barrier* barrier : barriers) barrier->advance(step_.length);
    assess(model);
    record(residual_.normwise());
  }
}

void ConvexLoop::begin(ConvexModel& model) {
  incumbent_.emplace(settings_.tolerance);
  least_gap_ = least_residual_ = HUGE_VAL;
  last_progress_ = step_.iteration;
  step_.length = info_.history.empty() ? 0 : 1;
  assess(model);
  model.keep();
}

void ConvexLoop::assess(ConvexModel& model) {
  residual_ = model.measure();
  if (incumbent_->is_beaten_by(residual_)) {
    incumbent_->replace(residual_, step_.iteration);
    model.keep();
  }
  // While the point shrinks from its large start, only the gap shows the progress.
  const double gap = step_.smoothing = total_gap(model.barriers(), 0);
  if (gap < least_gap_ / 2 || residual_.normwise() < least_residual_ / 2) {
    least_gap_ = std::min(least_gap_, gap);
    least_residual_ = std::min(least_residual_, residual_.normwise());
    last_progress_ = step_.iteration;
  }
}

bool ConvexLoop::record(double residual) {
  step_.iteration = info_.history.size();
  step_.residual = residual;
  step_.merit = residual * residual;
  step_.seconds = clock_.seconds();
  info_.history.push_back(step_);
  is_stopped_ = settings_.observer && settings_.observer(step_);
  return !is_stopped_;
}

std::optional<Status> ConvexLoop::termination(const ConvexModel& model, int patience) {
  if (incumbent_->has_converged()) return Status::kSolved;
  if (model.proves_infeasibility()) return Status::kInfeasible;
  if (is_stopped_) return Status::kStopped;
  // Diverging multipliers point to a proof of infeasibility, but only until they overflow.
  constexpr double kMostGrowth = 1e50;
  if (!(residual_.normwise() < kMostGrowth * std::max(least_residual_, 1.0)))
    return Status::kStalled;
  if (step_.iteration >= settings_.max_iterations) return Status::kMaxIter;
  if (!clock_.covers(0)) return Status::kTimeLimit;
  if (incumbent_->has_stalled(step_.iteration, 3 * patience) ||
      step_.iteration - last_progress_ >= patience)
    return Status::kStalled;
  return std::nullopt;
}

// Computes the predictor and the corrector, and returns the longest length well inside the
// barriers.
double ConvexLoop::find_step(ConvexModel& model, const std::vector<Barrier*>& barriers) {
  const double residual = residual_.normwise();
  StepTarget aim;
  // Superlinear forcing, but no solve need be much more exact than the answer.
  constexpr double kLoosestForcing = 0.02, kShareOfGoal = 0.3;
  aim.accuracy = std::max(residual * std::min(kLoosestForcing, std::sqrt(residual)),
                          kShareOfGoal * incumbent_->goal());
  step_.cgs_iterations = model.find_step(aim);
  Index count = 0;
  for (const Barrier* barrier : barriers) count += barrier->count();
  if (count == 0) return 1;

  const double gap = total_gap(barriers, 0), reach = std::min(longest_step(barriers), 1.0);
  // After a short step, the point needs centring more than progress.
  constexpr double kCenteringAfterShortStep = 0.7;
  const double least_left = step_.length > 0 ? kCenteringAfterShortStep * (1 - step_.length) : 0;
  const Corrector corrector(reach,
                            gap > 0 ? std::max(total_gap(barriers, reach) / gap, least_left) : 0);
  if (gap > 0) {
    aim.kept = corrector.centering;
    aim.product = std::clamp(model.least_gap(), aim.kept * gap, 10 * gap) / count;
  }
  aim.correction = corrector.second_order;
  step_.cgs_iterations += model.find_step(aim);
  return std::min(corrector.fraction_to_boundary * longest_step(barriers), 1.0);
}

// The objective is convex, so its slope is enough, and does not lose digits as its value does.
void ConvexLoop::line_search(ConvexModel& model, double longest) {
  constexpr int kMostTrials = 30;
  constexpr double kFlat = 0.3;
  constexpr double kLeastCut = 0.1;  // of the bracket, so that the secant cannot creep
  double short_end = 0, short_slope = -1, long_end = longest, long_slope = 0;
  step_.length = longest;
  for (step_.evaluations = 1;; ++step_.evaluations) {
    const double slope = model.try_step(step_.length);
    if (!(std::abs(slope) > kFlat) || (slope < 0 && step_.length == longest) ||
        step_.evaluations == kMostTrials || !clock_.covers(0))
      return;
    (slope < 0 ? short_end : long_end) = step_.length;
    (slope < 0 ? short_slope : long_slope) = slope;
    step_.length =
        short_end + (long_end - short_end) * std::clamp(short_slope / (short_slope - long_slope),
                                                        kLeastCut, 1 - kLeastCut);
  }
}

Info ConvexLoop::finish(Status status) {
  info_.status = status;
  info_.newton_seconds = clock_.seconds();
  return std::move(info_);
}

}  // namespace iqp
