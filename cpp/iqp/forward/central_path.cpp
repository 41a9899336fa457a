#include "iqp/forward/central_path.hpp"

#include <cmath>
#include <tuple>

#include "iqp/linalg/simd.hpp"

namespace iqp {

namespace {

// Each limit gives way by this, so that a set without an interior has a central path too. It stops
// growing with μ, which is large where the costs are.
double leeway(double mu) {
  constexpr double kShareOfMu = 0.01, kMostLeeway = 1e-4;
  return std::min(kShareOfMu * mu, kMostLeeway);
}

}  // namespace

void CentralPath::load(Index k, const PathPoints& found, Index column) {
  constexpr double kLimitRounding = 2e-15;  // by which each limit gives way too
  system_.load(k);
  const Vector &lower = system_.lower, &upper = system_.upper;
  const auto is_range = lower.array() < upper.array();
  const Index count = (is_range && lower.array() > -HUGE_VAL).count() +
                      (is_range && upper.array() < HUGE_VAL).count();
  places_.resize(count);
  for (Vector* field : {&signs_, &limits_, &ranges_, &gaps_, &first_, &second_, &side_weights_})
    field->resize(count);
  Index s = 0;
  for (const double sign : {1, -1}) {
    const Vector& limits = sign > 0 ? lower : upper;
    for (Index i = 0; i < lower.size(); ++i) {
      if (!(lower[i] < upper[i] && sign * limits[i] > -HUGE_VAL)) continue;
      const double rounding = kLimitRounding * (1 + std::abs(limits[i]));
      places_[s] = i;
      signs_[s] = sign;
      limits_[s] = limits[i] - sign * rounding;
      ranges_[s++] = upper[i] - lower[i] + 2 * rounding;
    }
  }
  equalities_.clear();
  for (Index i = 0; i < lower.size(); ++i) {
    if (lower[i] == upper[i]) equalities_.push_back(i);
  }
  for (Vector* field : {&pairs_.slack, &pairs_.multiplier, &pairs_.slack_step,
                        &pairs_.multiplier_step, &pairs_.least_product})
    field->setZero(count);
  y_ = found.points.col(column);
  multipliers_ = found.multipliers.col(column);
  values_.resize(multipliers_.size());
  evaluate();
}

void CentralPath::gather(const Vector& by_place, Vector& by_side) const {
  for (Index s = 0; s < places_.size(); ++s) by_side[s] = by_place[places_[s]];
}

void CentralPath::scatter_add(const Vector& by_side, Vector& by_place) const {
  for (Index s = 0; s < places_.size(); ++s) by_place[places_[s]] += by_side[s];
}

void CentralPath::evaluate() {
  values_.head(y_.size()) = y_;
  system_.row_values(y_, values_.tail(values_.size() - y_.size()));
  gather(values_, gaps_);
  gaps_ = signs_.cwiseProduct(gaps_ - limits_);
}

// Makes each product μ, and keeps each multiplier less its slack.
void CentralPath::center(double mu) {
  gather(multipliers_, first_);
  simd_for(pairs_.count(), [mu, given = leeway(mu), gaps = gaps_.data(), signs = signs_.data(),
                            ranges = ranges_.data(), net = first_.data(),
                            slacks = pairs_.slack.data(),
                            multipliers = pairs_.multiplier.data()](Index s) {
    const double slack = gaps[s] + given, width = ranges[s] + 2 * given, own = signs[s] * net[s];
    // The net multiplier is this side's less that of the side across, whose slack is far from zero.
    const bool is_nearer = 2 * slack < width;
    const double excess = (is_nearer ? own : 0) + mu / (is_nearer ? width - slack : slack) - slack;
    const double larger = (std::sqrt(excess * excess + 4 * mu) + std::abs(excess)) / 2,
                 smaller = mu / larger;
    multipliers[s] = excess > 0 ? larger : smaller;
    slacks[s] = excess > 0 ? smaller : larger;
  });
}

double CentralPath::measure(double mu) {
  const Index n = y_.size(), m = values_.size() - n;
  for (const Index place : places_) multipliers_[place] = 0;
  scatter_add(first_ = signs_.cwiseProduct(pairs_.multiplier), multipliers_);
  dual_residual_ = system_.cost - multipliers_.head(n);
  system_.add_gradient(y_, multipliers_.tail(m), dual_residual_);

  const double size = 1 + y_.lpNorm<Eigen::Infinity>();
  simd_for(pairs_.count(), [mu, size, given = leeway(mu), gaps = gaps_.data(),
                            slacks = pairs_.slack.data(), multipliers = pairs_.multiplier.data(),
                            errors = first_.data()](Index s) {
    const double mismatch = std::abs(gaps[s] + given - slacks[s]) / (size + slacks[s]),
                 off_path =
                     std::abs(slacks[s] * multipliers[s] - mu) / (slacks[s] + multipliers[s]);
    errors[s] = mismatch > off_path ? mismatch : off_path;
  });
  double error = first_.lpNorm<Eigen::Infinity>();
  for (const Index i : equalities_) {
    if (i < n) multipliers_[i] += std::exchange(dual_residual_[i], 0);
    error = std::max(error, std::abs(values_[i] - system_.lower[i]) / size);
  }
  error = std::max(error, dual_residual_.lpNorm<Eigen::Infinity>() /
                              (size + system_.cost.lpNorm<Eigen::Infinity>()));
  return std::isfinite(dual_residual_.sum() + size + error) ? error : HUGE_VAL;
}

bool CentralPath::factor() {
  weights_.setZero(multipliers_.size());
  for (const Index i : equalities_) weights_[i] = HUGE_VAL;
  scatter_add(first_ = pairs_.multiplier.cwiseQuotient(pairs_.slack), weights_);
  gather(weights_, side_weights_);
  return system_.factor(weights_);
}

void CentralPath::find_step(const Aim& aim) {
  const Vector change = pairs_.product_change(aim);
  const Index n = y_.size(), count = pairs_.count();
  const double *changes = change.data(), *signs = signs_.data(), *weights = side_weights_.data(),
               *slacks = pairs_.slack.data(), *multipliers = pairs_.multiplier.data();
  double *slack_steps = pairs_.slack_step.data(), *multiplier_steps = pairs_.multiplier_step.data(),
         *first = first_.data(), *second = second_.data();
  simd_for(count, [=, given = leeway(aim.product), gaps = gaps_.data()](Index s) {
    const double mismatch = slack_steps[s] = gaps[s] + given - slacks[s];
    first[s] = signs[s] * (changes[s] - multipliers[s] * mismatch) / (slacks[s] * weights[s]);
  });
  targets_.setZero(weights_.size());
  for (const Index i : equalities_) targets_[i] = system_.lower[i] - values_[i];
  scatter_add(first_, targets_);
  system_.solve(y_step_ = -dual_residual_, multiplier_step_ = targets_);
  // A heavy weight magnifies the rounding of Δy, so its bound takes what stationarity leaves.
  constexpr double kHeavyWeight = 1e10;
  if (weights_.head(n).maxCoeff() > kHeavyWeight) {
    Vector left = dual_residual_;
    system_.add_gradient(y_step_, multiplier_step_.tail(weights_.size() - n), left);
    multiplier_step_.head(n) =
        (weights_.head(n).array() > kHeavyWeight).select(left, multiplier_step_.head(n));
  }
  for (const Index i : equalities_) {
    if (i < n) multiplier_step_[i] = 0;  // `measure` reads it off the dual residual
  }
  // The slack's step would cancel on a side that binds, so its multiplier's comes first: the net
  // step, less that of the side across.
  const auto binds = [=](Index s) {
    const double least = 0.6 * weights[s];
    return multipliers[s] > (least > 1 ? least : 1) * slacks[s];
  };
  gather(targets_, first_);
  gather(multiplier_step_, second_);
  simd_for(count, [=](Index s) {
    slack_steps[s] += signs[s] * (first[s] - second[s] / weights[s]);
    multiplier_steps[s] = (changes[s] - multipliers[s] * slack_steps[s]) / slacks[s];
    const double across = -signs[s] * multiplier_steps[s];
    first[s] = binds(s) ? 0 : across;
  });
  scatter_add(first_, targets_ = multiplier_step_);
  gather(targets_, first_);
  simd_for(count, [=](Index s) {
    const double multiplier_step = signs[s] * first[s],
                 slack_step = (changes[s] - slacks[s] * multiplier_step) / multipliers[s];
    const double loose_multiplier_step = multiplier_steps[s], loose_slack_step = slack_steps[s];
    const bool is_binding = binds(s);
    multiplier_steps[s] = is_binding ? multiplier_step : loose_multiplier_step;
    slack_steps[s] = is_binding ? slack_step : loose_slack_step;
  });
}

void CentralPath::advance(double length) {
  y_ += length * y_step_;
  multipliers_ += length * multiplier_step_;
  pairs_.advance(length);
  evaluate();
}

// Full steps, which change many limits at once. They end quickly from nearby, but may cycle.
bool CentralPath::smoothing_steps(double mu, double goal) {
  constexpr int kMostSteps = 9;
  for (int step = 0;; ++step) {
    center(mu);
    if (measure(mu) <= goal) return true;
    if (step == kMostSteps || !factor()) return false;
    find_step({mu});
    advance(1);
  }
}

// Mehrotra's method, which leaves the best point that it met.
double CentralPath::interior_steps(double mu, double goal) {
  constexpr int kMostSteps = 120, kBoldSteps = 30, kIdleSteps = 4;
  constexpr double kNearRounding = 1e-11, kLeastProduct = 1e-30;
  const Index n = y_.size();
  y_ = system_.lower.head(n).cwiseMax(0).cwiseMin(system_.upper.head(n));
  multipliers_.setZero();
  evaluate();
  double size = std::max(1.0, gaps_.cwiseMin(0).lpNorm<Eigen::Infinity>());
  for (const Index i : equalities_) size = std::max(size, std::abs(system_.lower[i] - values_[i]));
  pairs_.slack = size + gaps_.array().max(0.0);
  pairs_.start(pairs_.slack, size * (size + system_.cost.lpNorm<Eigen::Infinity>()));

  double least = HUGE_VAL;
  Vector best_y = y_, best_multipliers = multipliers_;
  for (int step = 0, idle = 0; step < kMostSteps && idle < kIdleSteps; ++step) {
    const double error = measure(mu);
    idle = least < kNearRounding && !(error < least / 2) ? idle + 1 : 0;
    if (error < least)
      std::tie(least, best_y, best_multipliers) = std::tie(error, y_, multipliers_);
    if (error <= goal || std::isinf(error) || !factor()) break;
    Aim aim{std::max(mu, kLeastProduct)};
    find_step(aim);
    const double gap = pairs_.gap(0), reach = std::min(pairs_.longest_step(), 1.0);
    if (gap > 3 * aim.product * pairs_.count()) {
      // Mehrotra's steps can cycle. Plain ones that aim at a fixed share of the gap do not.
      const bool is_bold = step < kBoldSteps || error < kNearRounding;
      const double kept =
          is_bold ? std::clamp(std::pow(pairs_.gap(reach) / gap, 2), 1e-4, 1.0) : 0.2;
      aim.product = std::max(aim.product, kept * gap / pairs_.count());
      aim.correction = is_bold ? reach : 0;
      find_step(aim);
      if (is_bold && pairs_.longest_step() < reach / 3) find_step({aim.product});
    }
    advance(std::min((0.9 + 0.095 * reach) * pairs_.longest_step(), 1.0));
  }
  y_ = std::move(best_y);
  multipliers_ = std::move(best_multipliers);
  return least;
}

double CentralPath::follow(Index k, double mu, bool is_near, PathPoints& found, Index column) {
  const double goal = std::clamp(mu / 10, 1e-14, std::max(1e-8, std::min(mu / 1000, 1e-6)));
  load(k, found, column);
  const double error = is_near && smoothing_steps(mu, goal) ? goal : interior_steps(mu, goal);
  found.points.col(column) = y_;
  found.multipliers.col(column) = multipliers_;
  return error;
}

Vector CentralPath::linearize(Index k, double mu, const PathPoints& found, Index column) {
  load(k, found, column);
  center(mu);
  if (!factor()) throw LostDefiniteness();
  // Each product grows by μ, and so does the leeway while it follows μ.
  const double loosening = leeway(2 * mu) - leeway(mu);
  Vector slope = Vector::Zero(y_.size()), targets = Vector::Zero(weights_.size());
  first_ = signs_.array() * (mu - loosening * pairs_.multiplier.array()) /
           (pairs_.slack.array() * side_weights_.array());
  scatter_add(first_, targets);
  system_.solve(slope, targets);
  return slope;
}

}  // namespace iqp
