#include "iqp/estimator/least_squares/levenberg_marquardt.hpp"

namespace iqp {
namespace {

// The quadratic model with its prior, within a box. The first unknown is the relative change in μ,
// as the smoothing's bias is about linear in that.
struct Subproblem {
  // Returns the damped step and the model's decrease. An unknown that reaches its bound is held
  // there, and the others make up for it. Those with an entry in `fixed` begin so.
  std::pair<Vector, double> solve(double damping, Vector fixed, int& products) const {
    const Mask is_pressed = (rhs.array() < 0).select(least, most).array() == 0;
    Mask is_held = is_pressed.array() || fixed.array() != 0 || prior.array() >= kHeldPrecision;
    for (bool is_last = false;; is_last = true) {
      const Vector image = model.product(fixed);
      auto solver = model.solver(is_held.select(kHeldPrecision, prior + damping * metric), damping);
      const Vector step =
          is_held.select(fixed, solver.solve(rhs - image, kCgTolerance, kMostProducts));
      products += solver.products();
      const Vector within = step.cwiseMax(least).cwiseMin(most), free = step - fixed;
      const Mask stops = !is_held.array() && (step - within).array().abs() > 0;
      if (is_last || !stops.any()) {
        const double twice = free.dot(rhs - image + damping * metric.cwiseProduct(free)) +
                             fixed.dot(2 * rhs - image - prior.cwiseProduct(fixed));
        return {within, twice / 2};
      }
      is_held = is_held.array() || stops.array();
      fixed = stops.select(within, fixed);
    }
  }

  const GaussNewton& model;
  Vector rhs, prior, metric, least, most;
};

}  // namespace

void Monitor::record(Step step) {
  step.iteration = history.size();
  step.seconds = resources.clock.seconds();
  history.push_back(step);
  if (settings.observer && settings.observer(step)) throw Halt{Status::kStopped};
}

double Loss::value(const ProblemMap& map, const Prediction& at) const {
  const double by_prior = (at.theta - center).cwiseAbs2().dot(prior);
  return (chi_squares(at).sum() + by_prior + map.penalty_squares(at.theta)) / 2;
}

GaussNewton LevenbergMarquardt::model(const Loss& loss) {
  if (!linearization_ || linearized_for_ != std::pair(loss.targets, loss.precisions)) {
    linearization_.reset();
    linearization_ =
        at_->linearize(loss.targets, loss.precisions, map_->dense_count() == map_->count());
    linearized_for_ = {loss.targets, loss.precisions};
  }
  return {*map_,
          at_->theta,
          linearization_,
          loss.weight,
          map_->penalty(at_->theta),
          monitor_->resources};
}

double LevenbergMarquardt::minimize(const Loss& loss, const StepLimits& limits) {
  if (monitor_->history.empty())
    monitor_->record({0, loss.value(*map_, *at_), at_->mu, 0, 0, 0, 1});
  double total = 0;
  for (int step = 0; step < limits.most_steps; ++step) {
    if (monitor_->iterations() >= monitor_->settings.max_iterations)
      throw Monitor::Halt{Status::kMaxIter};
    const double gain = take_step(loss, limits, step == 0 && limits.tries_least_mu);
    total += gain;
    if (gain < limits.negligible) break;
  }
  return total;
}

double LevenbergMarquardt::take_step(const Loss& loss, const StepLimits& limits, bool lowers_mu) {
  const PredictionPtr from = at_;
  const Vector& theta = from->theta;
  const GaussNewton quadratic = model(loss);
  auto [lower, upper] = map_->bounds();
  if (limits.least_theta.size() > 0) lower = lower.cwiseMax(limits.least_theta.cwiseMin(theta));
  const auto change_to = [&](double mu) {
    const double change = std::clamp(mu / from->mu - 1, -kMostMuFall, std::expm1(kLongestLog));
    return std::abs(change) < kFactorRounding ? 0 : change;
  };
  const Subproblem problem{
      quadratic,
      -quadratic.gradient() - with_mu(0, loss.prior.cwiseProduct(theta - loss.center)),
      with_mu(kUnseen, loss.prior),
      with_mu(1, loss.metric),
      with_mu(change_to(limits.least_mu), lower - theta),
      with_mu(change_to(limits.most_mu), upper - theta)};

  Vector fixed = Vector::Zero(problem.rhs.size());
  if (lowers_mu && problem.rhs[0] < 0) fixed[0] = problem.least[0];
  const double before = loss.value(*map_, *from);
  Step record;
  double gain = 0, growth = 2;
  for (int attempt = 0; attempt < kMostTrials; ++attempt, fixed[0] = 0) {
    const auto [step, expected] = problem.solve(damping_, fixed, record.cgs_iterations);
    if (fixed[0] != 0 && expected < 0) continue;
    // The last step of a level is not worth its forward problems. That of an answer is.
    const bool is_last = 0 <= expected && expected < limits.negligible;
    if (is_last && (limits.tries_least_mu || record.evaluations > 0)) break;
    PredictionPtr next;
    if (expected > 0 && map_->admits(theta, step.tail(theta.size()))) {
      ++record.evaluations;
      next = trial(loss, step);
    }
    if (const double decrease = next ? before - loss.value(*map_, *next) : 0; decrease > 0) {
      damping_ *= std::max(kDampingShare, 1 - std::pow(2 * decrease / expected - 1, 3));
      gain = decrease;
      record.length = 1;
      move_to(std::move(next));
      break;
    }
    if (is_last) break;
    // The data may outweigh the metric by any factor, and the first damping must be felt.
    const double curvature = std::abs(expected) / step.cwiseAbs2().dot(problem.metric);
    damping_ = std::max(growth * damping_, kDampingShare * curvature);
    growth *= 2;
  }
  if (record.evaluations == 0) return 0;
  record.merit = before - gain;
  record.residual = gain / std::max(record.merit, kTinyDivisor);
  record.smoothing = at_->mu;
  monitor_->record(record);
  return gain;
}

// Among many variables, the gains of most would hide that a step ruins a few. Then, and if the loss
// rises, those that are harmed take a shorter step.
PredictionPtr LevenbergMarquardt::trial(const Loss& loss, const Vector& step) const {
  const auto bounds = map_->bounds();
  const Vector &theta = at_->theta, &lower = bounds.first, &upper = bounds.second;
  Vector shares = Vector::Ones(loss.precisions.size());
  const auto stepped = [&](const Prediction& near) {
    // A bound is met exactly, whatever the rounding of the sum.
    const Vector change = map_->curved_step(step.tail(theta.size()), shares);
    const Vector moved = (change.array() >= (upper - theta).array()).select(upper, theta + change);
    return near.moved((change.array() <= (lower - theta).array()).select(lower, moved),
                      at_->mu * (1 + step[0]));
  };
  PredictionPtr found = stepped(*at_);
  for (int retry = 0; found && map_->cell_rows().size() > 0 && retry < 2; ++retry) {
    const Vector before = loss.chi_squares(*at_), rises = loss.chi_squares(*found) - before;
    const bool is_any_ruined = (rises.array() > before.array() + kBeyondChance * kRuledOut).any();
    if (!is_any_ruined && loss.value(*map_, *found) < loss.value(*map_, *at_)) break;
    // One bad step moves prices, and so makes many other variables a little worse.
    const double usual = quantile({rises.begin(), rises.end()}, 1 - 2 * kRareShare);
    const Mask is_harmed = rises.array() > std::max(kRuledOut, kBeyondChance * usual);
    if (!is_harmed.any()) break;
    shares = is_harmed.select(kShortening * shares, shares);
    found = stepped(*found);
  }
  return found;
}

}  // namespace iqp
