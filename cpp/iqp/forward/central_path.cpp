#include "iqp/forward/central_path.hpp"

#include <cmath>

namespace iqp {
namespace {

// Each limit gives way by this, so that a set without an interior has a central path too. It stops
// growing with μ, which is large where the costs are.
double leeway(double mu) {
  constexpr double kShareOfMu = 0.01, kMostLeeway = 1e-4;
  return kShareOfMu * mu < kMostLeeway ? kShareOfMu * mu : kMostLeeway;
}

double error_goal(double mu) {
  return std::clamp(mu / 10, 1e-14, std::max(1e-8, std::min(mu / 1000, 1e-6)));
}

// A lane whose length is zero stays as it is, whatever its step.
void add_steps(const PerLane& lengths, const Vector& steps, Vector& values) {
  const Index lanes = lengths.size();
  for_each_lane(
      lanes, values.size() / lanes,
      [lanes, t = lengths.data(), dx = steps.data(), x = values.data()](Index i, Index l) {
        const double change = t[l] * dx[i * lanes + l];
        x[i * lanes + l] += t[l] > 0 ? change : 0;
      });
}

void copy_lanes(const LaneMask& chosen, const Vector& from, Vector& to) {
  if (chosen.all()) {
    to = from;
    return;
  }
  for (Index l = 0; l < chosen.size(); ++l) {
    if (chosen[l]) by_lane(to, chosen.size()).row(l) = by_lane(from, chosen.size()).row(l);
  }
}

// One side of a limit in one lane: gap = sign·(value − limit) ≥ 0. A lane that lacks the side has
// the sign zero, with a gap of one.
struct Side {
  Index lane, index, place;  // the last two in interleaved vectors
  double sign, gap, range;   // the last is the distance to the side across
};

}  // namespace

template <typename Body>
void CentralPath::for_each_side(Body body) {
  constexpr double kLimitRounding = 2e-15;  // by which each limit gives way too
  for_each_lane(lanes_, places_.size(),
                [body, lanes = lanes_, places = places_.data(), signs = signs_.data(),
                 lower = system_.lower.data(), upper = system_.upper.data(),
                 values = values_.data()](Index s, Index l) {
                  const Index p = places[s] * lanes + l;
                  const double sign = signs[s], low = lower[p], high = upper[p],
                               limit = sign > 0 ? low : high,
                               rounding = kLimitRounding * (1 + std::abs(limit)),
                               gap = sign * (values[p] - limit) + rounding;
                  const bool is_there = (low < high) & (sign * limit > -HUGE_VAL);
                  body(Side{l, s * lanes + l, p, is_there ? sign : 0, is_there ? gap : 1,
                            is_there ? high - low + 2 * rounding : HUGE_VAL});
                });
}

void CentralPath::load(const IndexVector& decisions) {
  system_.load(decisions);
  const Index size = system_.lower.size();
  places_.clear();
  signs_.clear();
  for (Index place = 0; place < size / lanes_; ++place) {
    const double *lower = &system_.lower[place * lanes_], *upper = &system_.upper[place * lanes_];
    for (const double sign : {1, -1}) {
      const double* limits = sign > 0 ? lower : upper;
      Index l = 0;
      while (l < lanes_ && !(sign * limits[l] > -HUGE_VAL && lower[l] < upper[l])) ++l;
      if (l == lanes_) continue;
      places_.push_back(place);
      signs_.push_back(sign);
    }
  }
  for (Vector* field : {&slacks_, &duals_}) field->resize(places_.size() * lanes_);
  for (Vector* field : {&multipliers_, &values_, &weights_, &targets_}) field->resize(size);
  cost_sizes_ = largest_magnitudes(system_.cost, lanes_);
}

void CentralPath::load(const IndexVector& columns, const PathPoints& found) {
  load(found.decisions(columns));
  y_ = interleaved(found.points, columns, lanes_);
  multipliers_ = interleaved(found.multipliers, columns, lanes_);
  evaluate();
}

void CentralPath::store(const IndexVector& columns, PathPoints& found) const {
  deinterleave(y_, columns, found.points);
  deinterleave(multipliers_, columns, found.multipliers);
}

void CentralPath::evaluate() {
  values_.head(y_.size()) = y_;
  system_.row_values(y_, values_.tail(values_.size() - y_.size()));
}

// Makes each product μ, and keeps each multiplier less its slack.
void CentralPath::center(double mu) {
  for_each_side([mu, given = leeway(mu), net = multipliers_.data(), slacks = slacks_.data(),
                 duals = duals_.data()](Side side) {
    const double slack = side.gap + given, width = side.range + 2 * given,
                 signed_net = side.sign * net[side.place];
    // The net multiplier is this side's less that of the side across, whose slack is far from zero.
    const bool is_nearer = 2 * slack < width;
    const double excess =
        (is_nearer ? signed_net : 0) + mu / (is_nearer ? width - slack : slack) - slack;
    const double larger = (std::sqrt(excess * excess + 4 * mu) + std::abs(excess)) / 2,
                 smaller = mu / larger;
    duals[side.index] = excess > 0 ? larger : smaller;
    slacks[side.index] = excess > 0 ? smaller : larger;
  });
}

// The net multiplier and the weight of each place.
void CentralPath::combine_sides() {
  double *net = multipliers_.data(), *weights = weights_.data();
  simd_for(weights_.size(),
           [=, lower = system_.lower.data(), upper = system_.upper.data()](Index p) {
             const double before = net[p];
             net[p] = lower[p] == upper[p] ? before : 0;
             weights[p] = lower[p] == upper[p] ? HUGE_VAL : 0;
           });
  for_each_side([=, slacks = slacks_.data(), duals = duals_.data()](Side side) {
    net[side.place] += side.sign * duals[side.index];
    weights[side.place] += std::abs(side.sign) * duals[side.index] / slacks[side.index];
  });
}

PerLane CentralPath::measure(double mu) {
  combine_sides();
  const Index n = y_.size(), lanes = lanes_;
  dual_residual_ = system_.cost - multipliers_.head(n);
  system_.add_gradient(y_, multipliers_.tail(values_.size() - n), dual_residual_);
  const double *lower = system_.lower.data(), *upper = system_.upper.data();
  simd_for(n, [=, net = multipliers_.data(), residuals = dual_residual_.data()](Index p) {
    const double taken = lower[p] == upper[p] ? residuals[p] : 0;
    net[p] += taken;
    residuals[p] -= taken;
  });

  const PerLane sizes = 1 + largest_magnitudes(y_, lanes);
  PerLane errors = PerLane::Zero(lanes);
  for_each_lane(lanes, values_.size() / lanes,
                [=, values = values_.data(), out = errors.data()](Index i, Index l) {
                  const Index p = i * lanes + l;
                  const double miss = std::abs(values[p] - lower[p]);
                  out[l] = larger_of(out[l], lower[p] == upper[p] ? miss : 0);
                });
  errors /= sizes;
  for_each_side([mu, given = leeway(mu), size = sizes.data(), slacks = slacks_.data(),
                 duals = duals_.data(), out = errors.data()](Side side) {
    const double slack = slacks[side.index], dual = duals[side.index],
                 mismatch = std::abs(side.gap + given - slack) / (size[side.lane] + slack),
                 off_path = std::abs(slack * dual - mu) / (slack + dual);
    out[side.lane] = larger_of(out[side.lane], std::abs(side.sign) * larger_of(mismatch, off_path));
  });
  // An unbounded problem's point runs off, and must not excuse its residual by that.
  constexpr double kMostExcuse = 100;
  const PerLane dual_errors = largest_magnitudes(dual_residual_, lanes) /
                              ((mu > 0 ? sizes.min(kMostExcuse).eval() : sizes) + cost_sizes_);
  return (errors + dual_errors + sizes).isFinite().select(errors.max(dual_errors), HUGE_VAL);
}

// Δy and the net Δu. Without any correction the second-order terms are not read.
void CentralPath::find_step(const Aims& aims) {
  const Index n = y_.size();
  const double *lower = system_.lower.data(), *upper = system_.upper.data(),
               *weights = weights_.data();
  double* targets = targets_.data();
  simd_for(targets_.size(), [=, values = values_.data()](Index p) {
    const double miss = lower[p] - values[p];
    targets[p] = lower[p] == upper[p] ? miss : 0;
  });
  for_each_side([=, products = aims.product.data(), corrections = aims.correction.data(),
                 second = (aims.correction.any() ? second_order_ : slacks_).data(),
                 slacks = slacks_.data(), duals = duals_.data()](Side side) {
    const double product = products[side.lane], dual = duals[side.index],
                 change = product - dual * (side.gap + leeway(product)) -
                          corrections[side.lane] * second[side.index],
                 target = side.sign * change / (slacks[side.index] * weights[side.place]);
    targets[side.place] += side.sign != 0 ? target : 0;
  });
  system_.solve(y_step_ = -dual_residual_, multiplier_step_ = targets_);
  // A heavy weight magnifies the rounding of Δy, so its bound takes what stationarity leaves.
  // `measure` does that for a variable whose bounds meet.
  constexpr double kHeavyWeight = 1e10;
  if (!(weights_.head(n).array() > kHeavyWeight).any()) return;
  Vector unmet = dual_residual_;
  system_.add_gradient(y_step_, multiplier_step_.tail(weights_.size() - n), unmet);
  simd_for(n, [=, left = unmet.data(), steps = multiplier_step_.data()](Index p) {
    const double step = steps[p], rest = left[p];
    steps[p] = lower[p] == upper[p] ? 0 : weights[p] > kHeavyWeight ? rest : step;
  });
}

// Of each slack and its multiplier, after `find_step`. Returns the longest length that keeps them
// positive. The slack's step would cancel on a side that binds, so its multiplier's comes first:
// the net step, less that of the side across.
PerLane CentralPath::find_side_steps(const Aims& aims) {
  const double *weights = weights_.data(), *slacks = slacks_.data(), *duals = duals_.data();
  const auto binds = [=](Side side) {
    const double least = 0.6 * weights[side.place];
    return duals[side.index] > (least > 1 ? least : 1) * slacks[side.index];
  };
  const auto product_change = [=, products = aims.product.data(), second = second_order_.data(),
                               corrections = aims.correction.data()](Side side) {
    return products[side.lane] - slacks[side.index] * duals[side.index] -
           corrections[side.lane] * second[side.index];
  };
  Vector unassigned = multiplier_step_;
  double *slack_steps = slack_steps_.data(), *dual_steps = dual_steps_.data(),
         *left = unassigned.data();
  for_each_side([=, products = aims.product.data(), targets = targets_.data(),
                 net = multiplier_step_.data()](Side side) {
    const Index s = side.index, p = side.place;
    slack_steps[s] = side.gap + leeway(products[side.lane]) - slacks[s] +
                     side.sign * (targets[p] - net[p] / weights[p]);
    dual_steps[s] = (product_change(side) - duals[s] * slack_steps[s]) / slacks[s];
    const double share = side.sign * dual_steps[s];
    left[p] -= (binds(side) | (side.sign == 0)) ? 0 : share;
  });
  PerLane steepest = PerLane::Constant(lanes_, 0.5);
  for_each_side([=, out = steepest.data()](Side side) {
    const Index s = side.index;
    const double loose_dual_step = dual_steps[s], loose_slack_step = slack_steps[s],
                 rest = side.sign * left[side.place],
                 implied = (product_change(side) - slacks[s] * rest) / duals[s],
                 dual_step = binds(side) ? rest : loose_dual_step,
                 slack_step = binds(side) ? implied : loose_slack_step;
    dual_steps[s] = side.sign != 0 ? dual_step : 0;
    slack_steps[s] = side.sign != 0 ? slack_step : 0;
    out[side.lane] = larger_of(out[side.lane],
                               larger_of(-slack_steps[s] / slacks[s], -dual_steps[s] / duals[s]));
  });
  return steepest.inverse();
}

void CentralPath::advance(const PerLane& lengths) {
  add_steps(lengths, y_step_, y_);
  add_steps(lengths, multiplier_step_, multipliers_);
  evaluate();
}

LaneMask CentralPath::smoothing_steps(double mu, const IndexVector& columns, PathPoints& found) {
  constexpr int kMostSteps = 9;
  load(columns, found);
  LaneMask is_done = LaneMask::Zero(lanes_), is_active = !is_done;
  Vector final_multipliers(multipliers_.size());  // centring again would move them
  for (int step = 0; is_active.any(); ++step) {
    center(mu);
    const LaneMask has_ended = is_active && measure(mu) <= error_goal(mu);
    copy_lanes(has_ended, multipliers_, final_multipliers);
    is_done = is_done || has_ended;
    is_active = is_active && !has_ended;
    if (step == kMostSteps || !is_active.any()) break;
    is_active = is_active && system_.factor(weights_);
    find_step({PerLane::Constant(lanes_, mu), PerLane::Zero(lanes_)});
    advance(is_active.cast<double>());
  }
  multipliers_ = std::move(final_multipliers);
  store(columns, found);
  return is_done;
}

void CentralPath::start_inside() {
  const Index n = system_.cost.size();
  y_ = system_.lower.head(n).cwiseMax(0).cwiseMin(system_.upper.head(n));
  multipliers_.setZero();
  evaluate();
  const Vector violations = values_ - values_.cwiseMax(system_.lower).cwiseMin(system_.upper);
  const PerLane sizes = largest_magnitudes(violations, lanes_).max(1.0),
                first_products = sizes * (sizes + cost_sizes_);
  for_each_side([size = sizes.data(), products = first_products.data(), slacks = slacks_.data(),
                 duals = duals_.data()](Side side) {
    slacks[side.index] = size[side.lane] + larger_of(side.gap, 0);
    duals[side.index] = products[side.lane] / slacks[side.index];
  });
  for (Vector* field : {&slack_steps_, &dual_steps_, &second_order_}) field->setZero(duals_.size());
}

// Returns the lengths. Mehrotra's steps can cycle; those that are not bold aim at a fixed share of
// the gap, and do not.
PerLane CentralPath::predictor_corrector(double mu, const LaneMask& is_bold,
                                         const LaneMask& is_active) {
  constexpr double kLeastProduct = 1e-30, kLeastKept = 1e-4, kCautiousKept = 0.2;
  Aims aims{PerLane::Constant(lanes_, std::max(mu, kLeastProduct)), PerLane::Zero(lanes_)};
  const auto longest_step = [&] {
    find_step(aims);
    return find_side_steps(aims);
  };
  PerLane longest = longest_step();
  const PerLane reach = longest.min(1.0);
  PerLane counts = PerLane::Zero(lanes_), gaps = counts, predicted = counts;
  for_each_side([t = reach.data(), slacks = slacks_.data(), duals = duals_.data(),
                 slack_steps = slack_steps_.data(), dual_steps = dual_steps_.data(),
                 second = second_order_.data(), count = counts.data(), gap = gaps.data(),
                 left = predicted.data()](Side side) {
    const Index s = side.index, l = side.lane;
    const double share = std::abs(side.sign);
    count[l] += share;
    gap[l] += share * slacks[s] * duals[s];
    left[l] += share * (slacks[s] + t[l] * slack_steps[s]) * (duals[s] + t[l] * dual_steps[s]);
    second[s] = slack_steps[s] * dual_steps[s];
  });
  if (const LaneMask is_far = is_active && gaps > 3 * aims.product * counts; is_far.any()) {
    const PerLane kept =
        is_bold.select((predicted / gaps).square().max(kLeastKept).min(1.0), kCautiousKept);
    aims.product = is_far.select(aims.product.max(kept * gaps / counts), aims.product);
    aims.correction = (is_far && is_bold).select(reach, 0);
    longest = longest_step();
    if (const LaneMask is_worse = longest < aims.correction / 3; is_worse.any()) {
      aims.correction = is_worse.select(0, aims.correction);
      longest = longest_step();
    }
  }
  return is_active.select(((0.9 + 0.095 * reach) * longest).min(1.0), 0);
}

PerLane CentralPath::interior_steps(double mu, const IndexVector& columns, PathPoints& found) {
  constexpr int kMostSteps = 120, kBoldSteps = 30, kIdleSteps = 4;
  constexpr double kNearRounding = 1e-11;
  load(found.decisions(columns));
  start_inside();
  PerLane least = PerLane::Constant(lanes_, HUGE_VAL), idle = PerLane::Zero(lanes_);
  LaneMask is_active = LaneMask::Constant(lanes_, true);
  Vector best_y = y_, best_multipliers = multipliers_;
  for (int step = 0; step < kMostSteps && is_active.any(); ++step) {
    const PerLane errors = measure(mu);
    idle = (least < kNearRounding && !(errors < least / 2)).select(idle + 1, 0);
    const LaneMask is_better = is_active && errors < least;
    least = is_better.select(errors, least);
    copy_lanes(is_better, y_, best_y);
    copy_lanes(is_better, multipliers_, best_multipliers);
    is_active = is_active && errors > error_goal(mu) && errors < HUGE_VAL && idle < kIdleSteps;
    if (!is_active.any()) break;
    is_active = is_active && system_.factor(weights_);
    const PerLane lengths =
        predictor_corrector(mu, errors < (step < kBoldSteps ? HUGE_VAL : kNearRounding), is_active);
    add_steps(lengths, slack_steps_, slacks_);
    add_steps(lengths, dual_steps_, duals_);
    advance(lengths);
    is_active = lengths > 0;
  }
  y_ = std::move(best_y);
  multipliers_ = std::move(best_multipliers);
  store(columns, found);
  return least;
}

Vector CentralPath::linearize(double mu, const IndexVector& columns, const PathPoints& found) {
  load(columns, found);
  center(mu);
  combine_sides();
  if (!system_.factor(weights_).all()) throw LostDefiniteness();
  // Each product grows by μ, and so does the leeway while it follows μ.
  Vector slope = Vector::Zero(y_.size());
  targets_.setZero();
  for_each_side([mu, loosening = leeway(2 * mu) - leeway(mu), slacks = slacks_.data(),
                 duals = duals_.data(), weights = weights_.data(),
                 targets = targets_.data()](Side side) {
    const double target = side.sign * (mu - loosening * duals[side.index]) /
                          (slacks[side.index] * weights[side.place]);
    targets[side.place] += side.sign != 0 ? target : 0;
  });
  system_.solve(slope, targets_);
  return slope;
}

}  // namespace iqp
