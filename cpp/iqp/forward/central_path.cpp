#include "iqp/forward/central_path.hpp"

#include <cmath>
#include <tuple>

namespace iqp {

namespace {

// Each limit gives way by this, so that a set without an interior has a central path too. It stops
// growing with μ, which is large where the costs are.
double leeway(double mu, double limit) {
  constexpr double kShareOfMu = 0.01, kMostLeeway = 1e-4, kRounding = 2e-15;
  return std::min(kShareOfMu * mu, kMostLeeway) + kRounding * (1 + std::abs(limit));
}

}  // namespace

void CentralPath::load(Index k, const PathPoints& found, Index column) {
  system_.load(k);
  sides_.clear();
  equalities_.clear();
  for (Index i = 0; i < system_.lower.size(); ++i) {
    const double low = system_.lower[i], high = system_.upper[i];
    if (low == high) equalities_.push_back(i);
    if (low < high && std::isfinite(low)) sides_.push_back({i, 1, low});
    if (low < high && std::isfinite(high)) sides_.push_back({i, -1, high});
  }
  pairs_.start(Vector::Ones(sides_.size()), 1);
  y_ = found.points.col(column);
  multipliers_ = found.multipliers.col(column);
  values_.resize(multipliers_.size());
}

// Makes each product μ, and keeps each multiplier less its slack.
void CentralPath::center(double mu) {
  values_.head(y_.size()) = y_;
  system_.row_values(y_, values_.tail(values_.size() - y_.size()));
  for (Index s = 0; s < pairs_.count(); ++s) {
    const auto [place, sign, limit] = sides_[s];
    const double slack = sign * (values_[place] - limit) + leeway(mu, limit);
    // The net multiplier is this side's less that of the side across, whose slack is far from zero.
    const double width = system_.upper[place] - system_.lower[place] + 2 * leeway(mu, limit);
    const double multiplier =
        2 * slack < width ? sign * multipliers_[place] + mu / (width - slack) : mu / slack;
    const double excess = multiplier - slack,
                 larger = (std::sqrt(excess * excess + 4 * mu) + std::abs(excess)) / 2;
    pairs_.multiplier[s] = excess > 0 ? larger : mu / larger;
    pairs_.slack[s] = mu / pairs_.multiplier[s];
  }
}

double CentralPath::measure(double mu) {
  const Index n = y_.size(), m = values_.size() - n;
  values_.head(n) = y_;
  system_.row_values(y_, values_.tail(m));
  for (const Side& side : sides_) multipliers_[side.place] = 0;
  for (Index s = 0; s < pairs_.count(); ++s)
    multipliers_[sides_[s].place] += sides_[s].sign * pairs_.multiplier[s];
  dual_residual_ = system_.cost - multipliers_.head(n);
  system_.add_gradient(y_, multipliers_.tail(m), dual_residual_);

  const double size = 1 + y_.lpNorm<Eigen::Infinity>();
  double error = 0;
  for (const Index i : equalities_) {
    if (i < n) multipliers_[i] += std::exchange(dual_residual_[i], 0);
    error = std::max(error, std::abs(values_[i] - system_.lower[i]) / size);
  }
  for (Index s = 0; s < pairs_.count(); ++s) {
    const auto [place, sign, limit] = sides_[s];
    const double slack = pairs_.slack[s], multiplier = pairs_.multiplier[s];
    const double mismatch = sign * (values_[place] - limit) + leeway(mu, limit) - slack;
    error = std::max({error, std::abs(mismatch) / (size + slack),
                      std::abs(slack * multiplier - mu) / (slack + multiplier)});
  }
  error = std::max(error, dual_residual_.lpNorm<Eigen::Infinity>() /
                              (size + system_.cost.lpNorm<Eigen::Infinity>()));
  return std::isfinite(dual_residual_.sum() + size) ? error : HUGE_VAL;
}

bool CentralPath::factor() {
  weights_.setZero(multipliers_.size());
  for (const Index i : equalities_) weights_[i] = HUGE_VAL;
  for (Index s = 0; s < pairs_.count(); ++s)
    weights_[sides_[s].place] += pairs_.multiplier[s] / pairs_.slack[s];
  return system_.factor(weights_);
}

void CentralPath::find_step(const Aim& aim) {
  const Vector change = pairs_.product_change(aim);
  Vector targets = Vector::Zero(weights_.size());
  for (const Index i : equalities_) targets[i] = system_.lower[i] - values_[i];
  for (Index s = 0; s < pairs_.count(); ++s) {
    const auto [place, sign, limit] = sides_[s];
    const double mismatch = pairs_.slack_step[s] =
        sign * (values_[place] - limit) + leeway(aim.product, limit) - pairs_.slack[s];
    targets[place] +=
        sign * (change[s] - pairs_.multiplier[s] * mismatch) / pairs_.slack[s] / weights_[place];
  }
  system_.solve(y_step_ = -dual_residual_, multiplier_step_ = targets);
  // A heavy weight magnifies the rounding of Δy, so its bound takes what stationarity leaves.
  constexpr double kHeavyWeight = 1e10;
  const Index n = y_.size();
  if (const auto is_heavy = weights_.head(n).array() > kHeavyWeight; is_heavy.any()) {
    Vector left = dual_residual_;
    system_.add_gradient(y_step_, multiplier_step_.tail(weights_.size() - n), left);
    multiplier_step_.head(n) = is_heavy.select(left, multiplier_step_.head(n));
  }
  for (const Index i : equalities_) {
    if (i < n) multiplier_step_[i] = 0;  // `measure` reads it off the dual residual
  }
  // The slack's step would cancel on a side that binds, so its multiplier's comes first: the net
  // step, less that of the side across.
  const auto binds = [&](Index s) {
    return pairs_.multiplier[s] > std::max(1.0, 0.6 * weights_[sides_[s].place]) * pairs_.slack[s];
  };
  Vector net = multiplier_step_;
  for (Index s = 0; s < pairs_.count(); ++s) {
    if (binds(s)) continue;
    const auto [place, sign, limit] = sides_[s];
    pairs_.slack_step[s] += sign * (targets[place] - multiplier_step_[place] / weights_[place]);
    pairs_.multiplier_step[s] =
        (change[s] - pairs_.multiplier[s] * pairs_.slack_step[s]) / pairs_.slack[s];
    net[place] -= sign * pairs_.multiplier_step[s];
  }
  for (Index s = 0; s < pairs_.count(); ++s) {
    if (!binds(s)) continue;
    pairs_.multiplier_step[s] = sides_[s].sign * net[sides_[s].place];
    pairs_.slack_step[s] =
        (change[s] - pairs_.slack[s] * pairs_.multiplier_step[s]) / pairs_.multiplier[s];
  }
}

void CentralPath::advance(double length) {
  y_ += length * y_step_;
  multipliers_ += length * multiplier_step_;
  pairs_.advance(length);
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
  measure(mu);
  double size = 1;
  for (const Index i : equalities_) size = std::max(size, std::abs(system_.lower[i] - values_[i]));
  for (const auto [place, sign, limit] : sides_)
    size = std::max(size, sign * (limit - values_[place]));
  for (Index s = 0; s < pairs_.count(); ++s) {
    pairs_.slack[s] =
        size + std::max(sides_[s].sign * (values_[sides_[s].place] - sides_[s].limit), 0.0);
  }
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
  const double goal = std::clamp(mu / 10, 1e-14, 1e-8);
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
  const double loosening = leeway(2 * mu, 0) - leeway(mu, 0);
  Vector slope = Vector::Zero(y_.size()), targets = Vector::Zero(weights_.size());
  for (Index s = 0; s < pairs_.count(); ++s) {
    const auto [place, sign, limit] = sides_[s];
    targets[place] +=
        sign * (mu - pairs_.multiplier[s] * loosening) / pairs_.slack[s] / weights_[place];
  }
  system_.solve(slope, targets);
  return slope;
}

}  // namespace iqp
