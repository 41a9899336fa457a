#include "iqp/estimator/statistics/far_steps.hpp"

namespace iqp {

FarSteps::FarSteps(const ProblemMap& map, const Profile& profile, const OpenParameters& open,
                   Vector widths)
    : map_(map),
      profile_(profile),
      open_(open),
      widths_(std::move(widths)),
      is_log_(map.is_logarithm()),
      rows_(map.cell_rows()),
      resting_(positions(open.is_resting.array() && widths_.array() > 0)) {
  IndexVector of_row = IndexVector::Constant(profile.precisions().size(), -1);
  for (const Index j : resting_) {
    if (Index& cost = of_row[rows_[j]]; cost < 0 || is_log_[cost]) cost = j;
  }
  costs_ = of_row(positions(of_row.array() >= 0));
  is_critical_ = Vector::Unit(profile.at().decisions.size(), 0).array() > 0;
}

Matrix FarSteps::rises(const Vector& step, const IndexVector& columns) const {
  const Prediction& at = profile_.at();
  const Vector theta = map_.clamped(at.theta + map_.own_step(step));
  const auto found =
      map_.admits(at.theta, theta - at.theta) ? profile_.rises(theta, columns) : std::nullopt;
  return found ? *found : Matrix::Constant(profile_.precisions().size(), columns.size(), HUGE_VAL);
}

// It tries each side in turn, ever further out, and bisects once it has a step of both kinds.
Vector FarSteps::move_to_edges(Vector& step) const {
  Vector tried = Vector::Zero(step.size()), good = Vector::Constant(step.size(), NAN), bad = good;
  for (int trial = 0; costs_.size() > 0 && trial < 2 * kMostTrials; ++trial) {
    for (const Index j : costs_) step[j] = spread_out(j, tried[j]);
    const Vector found = rises(step, positions(is_critical_)).rowwise().sum();
    for (const Index j : costs_) {
      (found[rows_[j]] > 1 ? bad : good)[j] = tried[j];
      const double middle = (good[j] + bad[j]) / 2, far = 2.0 * std::min(trial + 1, kMostTrials);
      tried[j] = std::isnan(middle) ? (trial % 2 ? far : -far) : middle;
    }
  }
  for (const Index j : costs_) step[j] = std::isnan(good[j] + bad[j]) ? 0 : spread_out(j, good[j]);
  return (good - bad).array().isNaN().select(0, (good - bad).cwiseSign());
}

Vector FarSteps::next() {
  std::normal_distribution<double> normal(0, kBeyondChance);
  Vector step = Vector::Zero(widths_.size());
  for (const Index j :
       positions(widths_.array() > 0 && (is_log_.array() || !open_.is_resting.array()))) {
    // The unit of a resting variable is that of its noise, so its curvature may be far off.
    const double drawn = (open_.is_resting[j] ? 2 : 1) * normal(random_);
    step[j] = spread_out(j, open_.sides[j] != 0 ? std::copysign(drawn, open_.sides[j]) : drawn);
  }
  Vector beyond = Vector::Zero(step.size());
  for (const Index j : costs_) {
    const double far = std::min(std::exp(2 * normal(random_)), 1 / kOnBound);
    beyond[j] = widths_[j] * (is_log_[j] ? std::log1p(far) : far);
  }
  const Prediction& at = profile_.at();
  for (int trial = 0; trial < kMostTrials; ++trial) {
    // The later trials only take back what does not fit.
    const bool seeks_edges = 2 * trial < kMostTrials;
    if (seeks_edges) {
      const Vector sides = move_to_edges(step);
      step += sides.cwiseProduct(beyond);
    }
    const Matrix found = rises(step, index_range(0, at.decisions.size()));
    if (found.sum() <= kRuledOut * (widths_.array() > 0).count())
      return map_.clamped(at.theta + map_.own_step(step)) - at.theta;
    for (const Index j : resting_) {
      if (found.row(rows_[j]).sum() <= kRuledOut) continue;
      Index worst;
      found.row(rows_[j]).maxCoeff(&worst);
      is_critical_[worst] = true;
      step[j] *= seeks_edges;
    }
    step = open_.is_resting.select(step, kShortening * step);
  }
  return Vector::Zero(step.size());
}

}  // namespace iqp
