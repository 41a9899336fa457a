#include "iqp/forward/central_path.hpp"

#include <cmath>

#include "iqp/iteration/mehrotra.hpp"

namespace iqp {
namespace {

// Returns the amount by which each constraint is relaxed, so that a set without an interior has a
// central path too. It is capped, as μ is large where the costs are.
double relaxation(double mu) {
  constexpr double kShareOfMu = 0.01, kMostRelaxation = 1e-4;
  return kShareOfMu * mu < kMostRelaxation ? kShareOfMu * mu : kMostRelaxation;
}

// Returns a tolerance that is small beside the smoothing's own effect, and beside a step's changes.
double error_goal(double mu) {
  constexpr double kAtRounding = 1e-14, kUsualGoal = 1e-8, kLoosestGoal = 1e-6;
  return std::clamp(mu / 10, kAtRounding, std::clamp(mu / 1000, kUsualGoal, kLoosestGoal));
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

// One side of a constraint in one lane: gap = sign·(value − limit) ≥ 0. A lane that lacks the side
// has the sign zero and a gap of one.
struct Side {
  Index lane, index, place;  // `index` and `place` are in interleaved vectors
  double sign, gap, range;   // `range` is the distance to the opposite side
};

Side side_of(double sign, double value, double low, double high, Index lane, Index index,
             Index place) {
  constexpr double kLimitRounding = 2e-15;  // each constraint is relaxed by this too
  const double limit = sign > 0 ? low : high, rounding = kLimitRounding * (1 + std::abs(limit)),
               gap = sign * (value - limit) + rounding;
  const bool is_there = (low < high) & (sign * limit > -HUGE_VAL);
  return {lane,
          index,
          place,
          is_there ? sign : 0,
          is_there ? gap : 1,
          is_there ? high - low + 2 * rounding : HUGE_VAL};
}

struct Pair {
  double slack, dual;
  double inverse_slack, off_path;  // `off_path` is the error in the product
};

// Finds the pair with the product μ that keeps multiplier − slack. The net multiplier is this
// side's less that of the opposite side, whose slack is far from zero.
struct Centering {
  double mu, inverse_mu = 1 / mu;

  Pair operator()(const Side& side, double net) const {
    const double slack = side.gap + relaxation(mu), width = side.range + 2 * relaxation(mu);
    const bool is_nearer = 2 * slack < width;
    const double excess =
        (is_nearer ? side.sign * net : 0) + mu / (is_nearer ? width - slack : slack) - slack;
    const double larger = (std::sqrt(excess * excess + 4 * mu) + std::abs(excess)) / 2,
                 smaller = mu / larger;
    const double dual = excess > 0 ? larger : smaller;
    return {excess > 0 ? smaller : larger, dual, dual * inverse_mu, 0};
  }
};

// Returns the right-hand side for slack·Δdual + dual·Δgap, so that a full step ends at this
// product.
double shortfall(const Side& side, const Pair& pair, double product) {
  return product - pair.dual * (side.gap + relaxation(product));
}

}  // namespace

template <typename Body>
void CentralPath::for_each_side(Body body) {
  for_each_lane(lanes_, places_.size(),
                [body, lanes = lanes_, places = places_.data(), signs = signs_.data(),
                 lower = system_.lower.data(), upper = system_.upper.data(),
                 values = values_.data()](Index s, Index l) {
                  const Index p = places[s] * lanes + l;
                  body(side_of(signs[s], values[p], lower[p], upper[p], l, s * lanes + l, p));
                });
}

// It is one pass, as a large problem's time is that of reading its vectors.
template <typename PairOf, typename ChangeOf>
PerLane CentralPath::combine_sides(double mu, const LaneMask& is_active, PairOf pair_of,
                                   ChangeOf change_of) {
  PerLane errors = PerLane::Zero(lanes_);
  const PerLane moves = is_active.cast<double>(), shares = sizes_.inverse();
  with_lanes(lanes_, [=, count = Index(kinds_.size()), kinds = kinds_.data(), moving = moves.data(),
                      size = sizes_.data(), share = shares.data(), lower = system_.lower.data(),
                      upper = system_.upper.data(), values = values_.data(),
                      multipliers = multipliers_.data(), weights = weights_.data(),
                      targets = targets_.data(), out = errors.data()](auto lanes) {
    const auto combine = [=](Index i, Index s, auto has_lower, auto has_upper) {
      simd_loop(lanes, [=](Index l) {
        const Index p = i * lanes + l;
        const double low = lower[p], high = upper[p], value = values[p], before = multipliers[p];
        struct Sums {
          double net, weight, rhs, error;
        };
        const auto added = [=](Sums sums, double sign, Index number) {
          const Side side = side_of(sign, value, low, high, l, number * lanes + l, p);
          const Pair pair = pair_of(side, before);
          const double is_there = std::abs(side.sign), inverse = pair.inverse_slack,
                       mismatch = std::abs(side.gap + relaxation(mu) - pair.slack) /
                                  (size[l] + pair.slack);
          return Sums{sums.net + side.sign * pair.dual,
                      sums.weight + is_there * pair.dual * inverse,
                      sums.rhs + side.sign * change_of(side, pair) * inverse,
                      larger_of(sums.error, is_there * larger_of(mismatch, pair.off_path))};
        };
        Sums sums{0, 0, 0, 0};
        if constexpr (decltype(has_lower)::value) sums = added(sums, 1, s);
        if constexpr (decltype(has_upper)::value) sums = added(sums, -1, s + has_lower);
        const double target = sums.rhs / sums.weight, miss = low - value;
        multipliers[p] = ((low == high) | (moving[l] == 0)) ? before : sums.net;
        weights[p] = low == high ? HUGE_VAL : sums.weight;
        targets[p] = low == high ? miss : sums.weight > 0 ? target : 0;
        out[l] = larger_of(out[l], low == high ? std::abs(miss) * share[l] : sums.error);
      });
    };
    constexpr std::true_type yes;
    constexpr std::false_type no;
    for (Index i = 0, s = 0; i < count; s += (kinds[i] & kLower) + (kinds[i] >= kUpper), ++i) {
      if (kinds[i] == 0) combine(i, s, no, no);
      if (kinds[i] == kLower) combine(i, s, yes, no);
      if (kinds[i] == kUpper) combine(i, s, no, yes);
      if (kinds[i] == kLower + kUpper) combine(i, s, yes, yes);
    }
  });
  return errors;
}

void CentralPath::load(double mu, const IndexVector& decisions) {
  system_.load(decisions);
  const Index size = system_.lower.size(), n = system_.cost.size();
  if (cones_) system_.add_gradient(Vector::Zero(n), cones_->damping(mu), system_.cost);
  kinds_.assign((size - system_.apex.size()) / lanes_, 0);
  for (std::size_t place = 0; place < kinds_.size(); ++place) {
    const double *lower = &system_.lower[place * lanes_], *upper = &system_.upper[place * lanes_];
    for (Index l = 0; l < lanes_ && kinds_[place] != kLower + kUpper; ++l) {
      if (lower[l] < upper[l])
        kinds_[place] |= kLower * (lower[l] > -HUGE_VAL) + kUpper * (upper[l] < HUGE_VAL);
    }
  }
  has_fixed_variables_ = (system_.lower.head(n).array() == system_.upper.head(n).array()).any();
  for (Vector* field : {&multipliers_, &values_, &weights_, &targets_}) field->resize(size);
  weights_.tail(system_.apex.size()).setOnes();
  cost_sizes_ = largest_magnitudes(system_.cost, lanes_);
}

void CentralPath::load(double mu, const IndexVector& columns, const PathPoints& found) {
  load(mu, found.decisions(columns));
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
  sizes_ = 1 + largest_magnitudes(y_, lanes_);
}

// A variable whose bounds meet has whatever multiplier balances it.
PerLane CentralPath::with_dual_errors(double mu, const PerLane& errors) {
  const Index n = y_.size();
  dual_residual_.resize(n);
  simd_for(n, [out = dual_residual_.data(), cost = system_.cost.data(),
               net = multipliers_.data()](Index p) { out[p] = cost[p] - net[p]; });
  system_.add_gradient(y_, multipliers_.tail(values_.size() - n), dual_residual_);
  simd_for(has_fixed_variables_ * n,
           [lower = system_.lower.data(), upper = system_.upper.data(), net = multipliers_.data(),
            residuals = dual_residual_.data()](Index p) {
             const double taken = lower[p] == upper[p] ? residuals[p] : 0;
             net[p] += taken;
             residuals[p] -= taken;
           });
  // An unbounded problem's point runs off, and must not excuse its residual by that.
  constexpr double kMostExcuse = 100;
  const PerLane dual_errors = largest_magnitudes(dual_residual_, lanes_) /
                              ((mu > 0 ? sizes_.min(kMostExcuse).eval() : sizes_) + cost_sizes_);
  return (errors + dual_errors + sizes_).isFinite().select(errors.max(dual_errors), HUGE_VAL);
}

PerLane CentralPath::aim_at(double mu, const Aims& aims) {
  const PerLane errors = combine_sides(
      mu, LaneMask::Constant(lanes_, true),
      [mu, slacks = slacks_.data(), duals = duals_.data()](const Side& side, double) {
        const double slack = slacks[side.index], dual = duals[side.index];
        return Pair{slack, dual, 1 / slack, std::abs(slack * dual - mu) / (slack + dual)};
      },
      [products = aims.product.data(), corrections = aims.correction.data(),
       second = second_order_.data()](const Side& side, const Pair& pair) {
        return shortfall(side, pair, products[side.lane]) -
               corrections[side.lane] * second[side.index];
      });
  if (!cones_) return errors;
  cones_->aim(aims.product, aims.correction, aims.product.unaryExpr(&relaxation), values_,
              targets_);
  return errors + cones_->errors(mu, relaxation(mu), sizes_, values_);
}

// As aim_at, for pairs that are first put on the central path.
PerLane CentralPath::center(double mu, const LaneMask& is_active) {
  const PerLane errors =
      combine_sides(mu, is_active, Centering{mu},
                    [mu](const Side& side, const Pair& pair) { return shortfall(side, pair, mu); });
  if (!cones_) return errors;
  const PerLane zeros = PerLane::Zero(lanes_);
  cones_->center(mu, relaxation(mu), is_active, values_, multipliers_);
  cones_->aim(zeros + mu, zeros, zeros + relaxation(mu), values_, targets_);
  return errors + cones_->errors(mu, relaxation(mu), sizes_, values_);
}

// Solves for Δy and the net Δu. `multiplier_step_` must hold the targets.
void CentralPath::find_step() {
  const Index n = y_.size();
  const double *lower = system_.lower.data(), *upper = system_.upper.data(),
               *weights = weights_.data();
  system_.solve(y_step_ = -dual_residual_, multiplier_step_);
  // A large weight magnifies the rounding of Δy, so that bound's Δu comes from stationarity.
  constexpr double kLargeWeight = 1e10;
  if (weights_.head(n).maxCoeff() <= kLargeWeight) return;
  Vector unmet = dual_residual_;
  system_.add_gradient(y_step_, multiplier_step_.tail(weights_.size() - n), unmet);
  simd_for(n, [=, left = unmet.data(), steps = multiplier_step_.data()](Index p) {
    const double step = steps[p], rest = left[p];
    steps[p] = lower[p] == upper[p] ? 0 : weights[p] > kLargeWeight ? rest : step;
  });
}

// Computes the step of each slack and its multiplier, after `find_step`, and returns the longest
// length that keeps them positive. On a side that binds the slack's step would cancel, so its
// multiplier's is found first: the net step, less that of the opposite side.
PerLane CentralPath::find_side_steps(const Aims& aims) {
  const double *weights = weights_.data(), *slacks = slacks_.data(), *duals = duals_.data();
  const auto binds = [=](Side side) {
    constexpr double kMostOfWeight = 0.6;  // only one side of a range can have this share
    const double least = kMostOfWeight * weights[side.place];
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
    slack_steps[s] = side.gap + relaxation(products[side.lane]) - slacks[s] +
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
  PerLane longest = steepest.inverse();
  if (cones_) cones_->find_steps(y_step_, multiplier_step_, longest);
  return longest;
}

void CentralPath::advance(const PerLane& lengths) {
  add_steps(lengths, y_step_, y_);
  add_steps(lengths, multiplier_step_, multipliers_);
  evaluate();
}

LaneMask CentralPath::smoothing_steps(double mu, const IndexVector& columns, PathPoints& found,
                                      bool is_exact) {
  constexpr int kMostSteps = 9;
  constexpr double kDivergence = 1e3;  // a point that has grown so many times does not come back
  load(mu, columns, found);
  const PerLane largest = kDivergence * sizes_;
  LaneMask is_done = LaneMask::Zero(lanes_), is_active = !is_done;
  for (int step = 0; is_active.any(); ++step) {
    const PerLane errors = center(mu, is_active);
    is_done = is_done || (is_active && with_dual_errors(mu, errors) <=
                                           (is_exact ? kExactError : error_goal(mu)));
    is_active = is_active && !is_done && sizes_ < largest;
    if (step == kMostSteps || !is_active.any()) break;
    is_active = is_active && system_.factor(weights_);
    multiplier_step_.resizeLike(targets_);
    multiplier_step_.swap(targets_);
    find_step();
    advance(is_active.cast<double>());
  }
  store(columns, found);
  return is_done;
}

void CentralPath::start_inside() {
  const Index n = system_.cost.size();
  y_ = system_.lower.head(n).cwiseMax(0).cwiseMin(system_.upper.head(n));
  multipliers_.setZero();
  evaluate();
  const Vector violations = values_ - values_.cwiseMax(system_.lower).cwiseMin(system_.upper);
  places_.clear();
  signs_.clear();
  for (std::size_t place = 0; place < kinds_.size(); ++place) {
    for (const int kind : {kLower, kUpper}) {
      if (kinds_[place] & kind) places_.push_back(place), signs_.push_back(kind == kLower ? 1 : -1);
    }
  }
  for (Vector* field : {&slacks_, &duals_, &slack_steps_, &dual_steps_, &second_order_})
    field->setZero(places_.size() * lanes_);
  PerLane sizes = largest_magnitudes(violations, lanes_).max(1.0);
  if (cones_) sizes = sizes.max(cones_->violations(values_));
  const PerLane first_products = sizes * (sizes + cost_sizes_);
  if (cones_) cones_->start(sizes, first_products, values_, multipliers_);
  for_each_side([size = sizes.data(), products = first_products.data(), slacks = slacks_.data(),
                 duals = duals_.data()](Side side) {
    slacks[side.index] = size[side.lane] + larger_of(side.gap, 0);
    duals[side.index] = products[side.lane] / slacks[side.index];
  });
}

// Computes a step and returns its lengths. Mehrotra's steps can cycle, so a lane that is not
// aggressive aims at a fixed share of the gap instead.
PerLane CentralPath::predictor_corrector(Aims aims, const LaneMask& is_aggressive,
                                         const LaneMask& is_active) {
  constexpr double kConservativeCentering = 0.2;
  const auto longest_step = [&] {
    multiplier_step_ = targets_;
    find_step();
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
  if (cones_) cones_->predict(reach, counts, gaps, predicted);
  const LaneMask is_far = is_active && gaps > 3 * aims.product * counts;
  PerLane fractions(lanes_);
  for (Index l = 0; l < lanes_; ++l) {
    const Corrector corrector(reach[l], predicted[l] / gaps[l]);
    fractions[l] = corrector.fraction_to_boundary;
    if (!is_far[l]) continue;
    const double kept = is_aggressive[l] ? corrector.centering : kConservativeCentering;
    aims.product[l] = std::max(aims.product[l], kept * gaps[l] / counts[l]);
    aims.correction[l] = is_aggressive[l] ? corrector.second_order : 0;
  }
  if (is_far.any()) {
    aim_at(0, aims);
    longest = longest_step();
    if (const LaneMask is_worse = longest < aims.correction / 3; is_worse.any()) {
      aims.correction = is_worse.select(0, aims.correction);
      aim_at(0, aims);
      longest = longest_step();
    }
  }
  return is_active.select((fractions * longest).min(1.0), 0);
}

PerLane CentralPath::interior_steps(double mu, const IndexVector& columns, PathPoints& found,
                                    bool is_exact) {
  constexpr int kMostSteps = 120, kAggressiveSteps = 30, kIdleSteps = 4;
  constexpr double kNearRounding = 1e-11;
  const Aims predictor{PerLane::Constant(lanes_, std::max(mu, kLeastProduct)),
                       PerLane::Zero(lanes_)};
  load(mu, found.decisions(columns));
  start_inside();
  PerLane least = PerLane::Constant(lanes_, HUGE_VAL), idle = PerLane::Zero(lanes_);
  LaneMask is_active = LaneMask::Constant(lanes_, true);
  Vector best_y = y_, best_multipliers = multipliers_;
  for (int step = 0; step < kMostSteps && is_active.any(); ++step) {
    const PerLane errors = with_dual_errors(mu, aim_at(mu, predictor));
    idle = (least < kNearRounding && !(errors < least / 2)).select(idle + 1, 0);
    const LaneMask is_better = is_active && errors < least;
    least = is_better.select(errors, least);
    copy_lanes(is_better, y_, best_y);
    copy_lanes(is_better, multipliers_, best_multipliers);
    is_active = is_active && errors > error_goal(is_exact ? 0 : mu) && errors < HUGE_VAL &&
                idle < kIdleSteps;
    if (!is_active.any()) break;
    is_active = is_active && system_.factor(weights_);
    const PerLane lengths = predictor_corrector(
        predictor, errors < (step < kAggressiveSteps ? HUGE_VAL : kNearRounding), is_active);
    add_steps(lengths, slack_steps_, slacks_);
    add_steps(lengths, dual_steps_, duals_);
    advance(lengths);
    if (cones_) cones_->advance(lengths, multipliers_);
    is_active = lengths > 0;
  }
  y_ = std::move(best_y);
  multipliers_ = std::move(best_multipliers);
  store(columns, found);
  return least;
}

Vector CentralPath::linearize(double mu, const IndexVector& columns, const PathPoints& found) {
  load(mu, columns, found);
  // Each product grows by μ, and so does the relaxation while it follows μ.
  const double relaxation_slope = relaxation(2 * mu) - relaxation(mu);
  const LaneMask all = LaneMask::Constant(lanes_, true);
  combine_sides(mu, all, Centering{mu}, [mu, relaxation_slope](const Side&, const Pair& pair) {
    return mu - relaxation_slope * pair.dual;
  });
  Vector slope = Vector::Zero(y_.size());
  if (cones_) {
    cones_->center(mu, relaxation(mu), all, values_, multipliers_);
    cones_->aim_along_path(relaxation_slope, targets_);
    const Vector damping = cones_->damping(mu);
    multipliers_.tail(damping.size()) += damping;
    system_.add_gradient(Vector::Zero(y_.size()), -damping, slope);
  }
  if (!system_.factor(weights_).all()) throw LostDefiniteness();
  targets_ = (weights_.array() < HUGE_VAL).select(targets_, 0);
  system_.solve(slope, targets_);
  return system_.observed_change(slope, targets_);
}

// The system is symmetric. One step of refinement removes the error of its proximal terms.
std::array<Vector, 3> CentralPath::adjoint(double mu, double proximal,
                                           const Vector& by_point) const {
  const Index n = y_.size(), m = values_.size() - n;
  Vector steps = by_point, prices = Vector::Zero(n + m);
  system_.solve(steps, prices);
  Vector top = by_point + prices.head(n) + proximal * steps, targets(n + m);
  system_.add_gradient(-steps, -prices.tail(m), top);
  targets.head(n) = steps;
  system_.row_values(steps, targets.tail(m));
  targets = (weights_.array() > 0).select(-targets - prices.cwiseQuotient(weights_), 0);
  system_.solve(top, targets);
  steps += top;
  prices += targets;
  // Each side has its share of the weight, which goes with the inverse square of its slack.
  Vector by_lower(n + m);
  for (Index p = 0; p < n + m; ++p) {
    const double lower = system_.lower[p], upper = system_.upper[p],
                 ratio =
                     (values_[p] - lower + relaxation(mu)) / (upper - values_[p] + relaxation(mu));
    by_lower[p] = -prices[p] * (lower == upper      ? multipliers_[p] > 0
                                : std::isnan(ratio) ? 0
                                                    : 1 / (1 + ratio * ratio));
  }
  return {-steps, by_lower, -prices - by_lower};
}

}  // namespace iqp
