#include "iqp/estimator/descent.hpp"

#include <cmath>
#include <limits>

namespace iqp {
namespace {

constexpr double kLeastMu = 1e-13;  // that the forward solves resolve

}  // namespace

double sharp_smoothing(double largest_mu) {
  constexpr double kSharpShare = 1e-10;
  return std::max(kSharpShare * largest_mu, kLeastMu);
}

// Each variable has its own such μ. One that mostly rests on a limit has a small spread and so a
// small μ, which must not decide.
double typical_smoothing(const Prediction& near, const Vector& units) {
  constexpr double kFirst = 1e-7, kLast = 1e5, kFactor = 10, kShare = 1.0 / 3, kQuantile = 0.6;
  // In spreads: where a variable counts as fully smoothed, and the least movement that is no
  // rounding error.
  constexpr double kFarthest = 2, kLeastMove = 1e-6;
  constexpr double kSaturated = 1.1;
  auto at = near.moved(near.theta, kFirst);
  if (!at) return near.mu;
  const Matrix sharp = at->cells();
  std::vector<Vector> moves{Vector::Zero(sharp.rows())};
  for (double mu = kFactor * kFirst; mu <= kLast; mu *= kFactor) {
    if (!(at = at->moved(near.theta, mu))) break;
    const Vector before = moves.back(),
                 move = (at->cells() - sharp).rowwise().norm() / std::sqrt(sharp.cols());
    moves.push_back(move.cwiseMin(kFarthest * units).cwiseMax(before));
    if (mu > 0.5 && (moves.back().array() < kSaturated * before.array() + kLeastMove).all()) break;
  }
  std::vector<double> powers;
  for (const Index j : positions(moves.back().array() > kLeastMove)) {
    const double aim = kShare * moves.back()[j];
    std::size_t k = 1;
    while (moves[k][j] < aim) ++k;
    powers.push_back(k - (moves[k][j] - aim) / (moves[k][j] - moves[k - 1][j]));
  }
  return powers.empty() ? near.mu : kFirst * std::pow(kFactor, quantile(powers, kQuantile));
}

void Monitor::record(Step step) {
  step.iteration = history.size();
  step.seconds = resources.clock.seconds();
  history.push_back(step);
  if (settings.observer && settings.observer(step)) throw Halt{Status::kStopped};
}

Descent::Descent(const ProblemMap& map, PredictionPtr start, double largest_mu, NoiseModel noise,
                 Prior prior, Monitor& monitor)
    : map_(&map),
      monitor_(&monitor),
      at_(std::move(start)),
      largest_mu_(largest_mu),
      noise_(std::move(noise)),
      prior_(std::move(prior)),
      freedom_(Vector::Zero(map.count())) {
  // Among thousands of parameters, some are far from any common width.
  if (map.is_matrix_free() && prior_.inflations.size() == 0) prior_.inflations.setOnes(map.count());
  // A prior that is far from the start must not draw it away.
  prior_.learn_widths(at_->theta, Vector::Ones(map.count()));
  prior_.widths = prior_.widths.cwiseMax(prior_.usual_widths);
  noise_.learn_variances(*at_, 0, false);
}

void Descent::learn_smoothing() {
  constexpr int kMostSteps = 40, kMostRounds = 4;
  if (monitor_->history.empty()) monitor_->record({0, objective(*at_), at_->mu, 0, 0, 0, 1});
  for (int round = 0; round < kMostRounds; ++round) {
    converge(Stage::kLearning, kMostSteps);
    const bool was_fixed = noise_.release_proportions();
    if (noise_.find_outliers(at_->cells()) == 0 && !was_fixed) break;
    noise_.learn_variances(*at_, freedom_.sum(), false);
  }
}

// Where the smoothing explains much, θ must follow it down, as the sharp model alone would have no
// gradient. Following it further would put an LP's costs on a tie, to fit the noise.
bool Descent::sharpen() {
  constexpr int kMostStages = 4, kStepsInStage = 10;
  constexpr double kFactor = 10, kChance = 10;  // the second in χ²
  const double sharp_mu = std::min(sharp_smoothing(largest_mu_), at_->mu);
  auto best = smoothed_by(sharp_mu);
  if (!best) return false;
  for (int stage = 0; stage < kMostStages; ++stage) {
    if (noise_.chi_square(*best) < noise_.chi_square(*at_) + kChance + freedom_.sum()) break;
    auto sharper = smoothed_by(std::max(at_->mu / kFactor, sharp_mu));
    if (!sharper) break;
    at_ = std::move(sharper);
    converge(Stage::kSharpening, kStepsInStage);
    sharper = smoothed_by(sharp_mu);
    if (sharper && objective(*sharper) < objective(*best) - kChance / 2) best = std::move(sharper);
  }
  finish_from(std::move(best));
  return true;
}

void Descent::finish_from(PredictionPtr sharp) {
  at_ = std::move(sharp);
  converge(Stage::kSharp, std::numeric_limits<int>::max());
}

void Descent::converge(Stage stage, int most_steps) {
  steps_.relax();
  noise_.learn_variances(*at_, freedom_.sum(), is_final(stage));
  for (int step = 0; step < most_steps; ++step) {
    if (monitor_->iterations() >= monitor_->settings.max_iterations)
      throw Monitor::Halt{Status::kMaxIter};
    const double negligible = negligible_gain(stage);
    if (take_step(stage, negligible) < negligible) return;
  }
}

// The objective is half a χ². At the default tolerance no test could notice what is left of it, and
// each digit more in the tolerance is one more in θ.
double Descent::negligible_gain(Stage stage) const {
  constexpr double kDefaultTolerance = 1e-9, kLeastGain = 0.05, kGainForEach = 0.005;
  // Among thousands of parameters the last gains come from a few at a time, each for a whole step.
  constexpr double kManyParameters = 500, kMostHaste = 4;
  const double freedom = freedom_.sum(),
               usual =
                   std::max(kLeastGain, kGainForEach * freedom) *
                   (map_->is_matrix_free() ? std::clamp(freedom / kManyParameters, 1.0, kMostHaste)
                                           : 1);
  // A large sharp model has so many kinks that it must go as far while it is smooth.
  if (!is_final(stage)) return map_->is_matrix_free() ? usual : 10 * usual;
  return usual * std::min(std::pow(monitor_->settings.tolerance / kDefaultTolerance, 2), 100.0);
}

double Descent::objective(const Prediction& at) const {
  return (noise_.chi_square(at) + prior_.squares(at.theta) + map_->penalty_squares(at.theta)) / 2;
}

PredictionPtr Descent::stepped(const Vector& step, const Prediction& near) const {
  const auto [lower, upper] = map_->bounds();
  // A bound is met exactly, whatever the rounding of the sum.
  const Vector& theta = at_->theta;
  const Vector change = map_->curved_step(step.tail(theta.size()));
  return near.moved(
      (change.array() <= (lower - theta).array())
          .select(lower, (change.array() >= (upper - theta).array()).select(upper, theta + change)),
      at_->mu * (1 + step[0]));
}

// Among thousands of variables, the gains of most would hide that a step ruins a few. Then, and if
// it gains nothing, those that it harms take a shorter one.
double Descent::try_step(Vector step) {
  constexpr int kMostRetries = 2;
  constexpr double kShortening = 0.3, kUsualShare = 0.9;
  constexpr double kLeastLoss = 5, kRuinous = 25;  // in χ²
  const IndexVector rows = map_->cell_rows();
  const double least = objective(*at_);
  auto trial = stepped(step, *at_);
  for (int retry = 0; trial && rows.size() > 0 && retry < kMostRetries; ++retry) {
    const Vector before = noise_.chi_squares(*at_), losses = noise_.chi_squares(*trial) - before;
    if (objective(*trial) < least && (losses.array() < before.array() + kRuinous).all()) break;
    // One bad step moves prices, and so makes many other variables a little worse.
    const double usual = quantile({losses.begin(), losses.end()}, kUsualShare);
    const Mask is_harmed = losses.array() > std::max(kLeastLoss, 3 * usual);
    if (!is_harmed.any()) break;
    for (const Index j : positions(rows.array() >= 0))
      step[1 + j] *= is_harmed[rows[j]] ? kShortening : 1;
    trial = stepped(step, *trial);
  }
  const double gain = trial ? least - objective(*trial) : -HUGE_VAL;
  if (gain > 0) at_ = std::move(trial);
  return gain;
}

// The first unknown is the relative change in μ, as the smoothing's bias is about linear in that.
double Descent::take_step(Stage stage, double negligible) {
  constexpr double kSmoothingPrecision = 0.01, kMostFall = 0.97, kMostRise = 3;
  constexpr double kLeastCurvature = 0.2;  // over μ
  const Index count = map_->count();
  const Resources& resources = monitor_->resources;
  GaussNewton model(*map_, *at_, noise_.targets(), noise_.precisions(), false, resources);
  const auto [lower, upper] = map_->bounds();
  LevenbergMarquardt::Problem problem{model,
                                      Vector(1 + count),
                                      Vector(1 + count),
                                      Vector(1 + count),
                                      Vector(1 + count),
                                      Vector(1 + count),
                                      {},
                                      {}};
  const bool learns_mu = stage == Stage::kLearning || stage == Stage::kSmoothed;
  const auto set_precisions = [&] {
    problem.precisions << (learns_mu ? kSmoothingPrecision : kHeldPrecision), prior_.precisions();
  };
  set_precisions();
  const auto freedom = model.freedom(problem.precisions);
  freedom_ = freedom.shares.tail(count);
  if (std::exchange(has_moved_, true)) prior_.learn_widths(at_->theta, freedom_);
  set_precisions();
  problem.metric << 1, prior_.metric();
  problem.rhs = -model.gradient();
  problem.rhs.tail(count) -= prior_.precisions().cwiseProduct(at_->theta - prior_.center);
  // Once the smoothing cannot be seen in the data, less of it would only cost the gradient. Among
  // thousands of parameters, some need it until the end.
  const double least_bias = map_->is_matrix_free() ? freedom_.sum() : 1;
  const bool may_fall = model.smoothing_bias() > least_bias && at_->mu > kLeastMu;
  problem.least << -kMostFall * may_fall, lower - at_->theta;
  // A curvature that falls far below the barrier's loses its gradient, and would never come back.
  if (stage != Stage::kSharp) {
    const Mask is_hidden =
        map_->log_curvatures(at_->theta).array() < std::log(kLeastCurvature * at_->mu);
    problem.least.tail(count) = is_hidden.select(0, problem.least.tail(count));
  }
  problem.most << std::clamp(largest_mu_ / at_->mu - 1, 0.0, kMostRise), upper - at_->theta;
  constexpr double kAtLargestMu = 0.01;  // with less room to rise, μ would shrink the scale instead
  if (stage == Stage::kSharpening ||
      (learns_mu && problem.most[0] < kAtLargestMu && problem.rhs[0] > 0))
    model.hold_free_scale(problem.precisions);

  const Mask is_logarithm = map_->is_logarithm();
  problem.admits = [&](const Vector& step) {
    const Vector curved = map_->curved_step(step.tail(count));
    return (!is_logarithm.array() || curved.array().abs() <= kLongestLog).all() &&
           map_->admits(at_->theta, curved);
  };
  problem.try_step = [&](const Vector& step) { return try_step(step); };
  Step record;
  const double gain = steps_.step(problem, negligible, record);
  record.merit = objective(*at_);
  record.residual = gain / std::max(record.merit, kTinyDivisor);
  record.smoothing = at_->mu;
  noise_.learn_variances(*at_, freedom_.sum(), is_final(stage));
  // Far from an optimum, the misfit itself would pass for correlated errors.
  if (gain < freedom_.sum() || freedom.overdispersion < 1) noise_.inflate(freedom.overdispersion);
  monitor_->record(record);
  return gain;
}

}  // namespace iqp
