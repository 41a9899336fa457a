#include "iqp/estimator/least_squares/levenberg_marquardt.hpp"

#include "iqp/estimator/statistics/prior.hpp"

namespace iqp {
namespace {

// Of a negligible gain. Work that promises less is not done, though the model may be a little off.
constexpr double kNegligibleShare = 0.1;

}  // namespace

double LevenbergMarquardt::step(const Problem& problem, double negligible, Step& record) {
  constexpr int kMostTrials = 10;
  constexpr double kLeastDamping = 0.1, kMostDamping = 1e20, kGrowth = 6;
  // Shares of the model's decrease that make a step good, fair, and better than it should be.
  constexpr double kGood = 0.7, kFair = 0.3, kOverdamped = 1.5;
  constexpr double kAfterGood = 0.1, kAfterFair = 0.5, kAfterPoor = 2;  // factors on the damping
  record.length = record.cgs_iterations = record.evaluations = 0;
  for (; record.evaluations < kMostTrials && damping_ < kMostDamping;
       damping_ = std::max(kGrowth * damping_, kLeastDamping)) {
    const Vector step = bounded_step(problem, negligible, record.cgs_iterations);
    const double expected = step.dot(problem.rhs) / 2;
    if (!(expected >= 0 && problem.admits(step))) continue;
    if (expected < kNegligibleShare * negligible && damping_ == 0) return expected;
    ++record.evaluations;
    const double gain = problem.try_step(step);
    if (gain > 0) {
      record.length = 1;
      damping_ *= gain > kGood * expected   ? kAfterGood
                  : gain > kFair * expected ? kAfterFair
                                            : kAfterPoor;
      // A small gain under needless damping says nothing of what is left.
      return gain > kOverdamped * expected ? std::max(gain, negligible) : gain;
    }
    if (expected < negligible) break;
    // The data may outweigh the prior's metric by any factor, and damping must be felt.
    damping_ = std::max(damping_, kLeastDamping * expected / step.cwiseAbs2().dot(problem.metric));
  }
  return 0;
}

// An unknown that its bound stops is held there, and the others make up for it.
Vector LevenbergMarquardt::bounded_step(const Problem& problem, double negligible,
                                        int& products) const {
  constexpr int kMostProducts = 40;
  // A looser tolerance misses the directions that couple all variables.
  constexpr double kTolerance = 0.03;
  const double least_gain = problem.model.blocks() ? kNegligibleShare * negligible : 0;
  // Such steps are shortened entry by entry, so nothing else would hold back a logarithm
  // whose prior the penalty has replaced.
  const double damping =
      std::max(damping_, problem.model.blocks() && problem.model.penalty() ? 1.0 : 0.0);
  const Mask is_pressed =
      (problem.rhs.array() < 0).select(problem.least, problem.most).array() == 0;
  Vector precisions = is_pressed.select(kHeldPrecision, problem.precisions);
  for (Vector fixed = 0 * precisions;;) {
    const Mask is_held = precisions.array() >= kHeldPrecision;
    const Vector rhs = fixed.isZero(0) ? problem.rhs : problem.rhs - problem.model.product(fixed);
    auto solver = problem.model.solver(precisions + damping * problem.metric, damping_);
    const Vector found =
        is_held.select(fixed, solver.solve(rhs, kTolerance, kMostProducts, least_gain));
    products += solver.products();
    const Vector within = found.cwiseMax(problem.least).cwiseMin(problem.most);
    const Mask stops = !is_held.array() && (found - within).array().abs() > 0;
    if (!stops.any()) return found;
    precisions = stops.select(kHeldPrecision, precisions);
    fixed = stops.select(within, fixed);
  }
}

}  // namespace iqp
