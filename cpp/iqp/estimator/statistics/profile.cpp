#include "iqp/estimator/statistics/profile.hpp"

#include <cmath>

namespace iqp {

bool Profile::admits(const Vector& theta) const {
  return map_.clamped(theta) == theta && map_.admits(at_->theta, theta - at_->theta);
}

std::optional<Matrix> Profile::rises(const Vector& theta, const IndexVector& decisions) const {
  const auto after = at_->moved(theta, at_->mu, decisions);
  if (!after) return std::nullopt;
  Matrix found(precisions_.size(), decisions.size());
  for (Index k = 0; k < found.cols(); ++k) {
    const auto observed = targets_->cells.col(decisions[k]);
    found.col(k) = precisions_.cwiseProduct(targets_->weights.col(decisions[k]))
                       .cwiseProduct((after->cells().col(k) - observed).cwiseAbs2() -
                                     (at_->cells().col(decisions[k]) - observed).cwiseAbs2());
  }
  return found;
}

// A few decisions mostly settle it, so their number is doubled until they do. By chance, the others
// lower χ² by k² only at k standard deviations.
bool Profile::allows(const Vector& theta, double most_rise) const {
  if (!admits(theta)) return false;
  const Index count = at_->decisions.size();
  Index stride = 1;
  while (stride * kLanes < count) stride *= 2;
  double rise = 0;
  // The first round takes the multiples of the stride, and each other one the places between.
  for (Index first = 0; first < stride && rise <= most_rise + kBeyondChance * kRuledOut;
       first = stride / 2) {
    const auto found = rises(
        theta, first + stride * index_range(0, (count - first + stride - 1) / stride).array());
    if (!found) return false;
    rise += found->sum();
    if (first > 0) stride /= 2;
    if (stride == 1) break;
  }
  return rise <= most_rise;
}

PredictionPtr Profile::within(const Vector& theta, double most_rise) const {
  return allows(theta, most_rise) ? at_->moved(theta, at_->mu) : nullptr;
}

Matrix Profile::squares(const Matrix& cells, const Matrix& bounds) const {
  const Matrix weights = precisions_.asDiagonal() * targets_->weights;
  return (weights.array() > 0)
      .select(weights.array() * (cells - bounds(Eigen::all, at_->decisions)).array().square(), 0);
}

Mask Profile::resting_rows() const {
  const CellBounds bounds = map_.cell_bounds();
  const Vector lower = squares(targets_->cells, bounds.lower).rowwise().sum(),
               upper = squares(targets_->cells, bounds.upper).rowwise().sum(),
               rises =
                   lower.cwiseMin(upper) - precisions_.cwiseProduct(at_->sums_of_squares(targets_));
  return rises.array() < kRuledOut && (targets_->weights.array() > 0).rowwise().any();
}

TargetsPtr Profile::informative_targets() const {
  const CellBounds bounds = map_.cell_bounds();
  const Matrix depths =
      squares(at_->cells(), bounds.lower).cwiseMin(squares(at_->cells(), bounds.upper));
  auto found = std::make_shared<Targets>(*targets_);
  for (Index j = 0; j < depths.rows(); ++j) {
    const Vector row = depths.row(j);
    // A cell that is on its bound has no Jacobian anyway.
    IndexVector near = positions(row.array() < kRuledOut && row.array() > kOnBound);
    std::sort(near.begin(), near.end(), [&](Index a, Index b) { return row[a] < row[b]; });
    double sum = 0;
    for (const Index k : near) found->weights(j, k) *= (sum += row[k]) >= kRuledOut;
  }
  return found;
}

double Profile::rise_after(const Vector& step) const {
  const auto after = at_->moved(at_->theta + step.tail(map_.count()), at_->mu * std::exp(step[0]));
  return after ? precisions_.dot(after->sums_of_squares(targets_) - at_->sums_of_squares(targets_))
               : HUGE_VAL;
}

Vector Profile::moved(const Vector& step) const {
  return at_->theta.array() + map_.is_log_of_value().select(step.array().log1p(), step);
}

// Only the decisions that have changed at the far end of the bracket are solved again.
double Profile::extent(const Vector& direction, double guess, double reach) const {
  const double fastest_fall = map_.is_log_of_value().select(-direction, 0).cwiseMax(0).maxCoeff();
  reach = std::min(reach, -std::expm1(-reach) / fastest_fall);
  const IndexVector all = index_range(0, at_->decisions.size());
  IndexVector changed = all;
  double allowed = 0, ruled_out = HUGE_VAL, length = std::min(guess, reach);
  for (int trial = 0; trial < 2 * kMostTrials && allowed < (1 - kRangePrecision) * ruled_out;
       ++trial) {
    const Vector theta = moved(length * direction);
    const auto found = admits(theta) ? rises(theta, changed) : std::nullopt;
    if (found && found->sum() <= kRuledOut) {
      if ((allowed = length) >= reach) return HUGE_VAL;
    } else {
      ruled_out = length;
      if (found)
        changed = changed(positions(found->colwise().sum().transpose().array().abs() >
                                    kUnseen * kRangePrecision))
                      .eval();
      if (changed.size() == 0) changed = all;
    }
    length = std::isinf(ruled_out) ? std::min(4 * allowed, reach)
             : allowed == 0        ? ruled_out / 4
                                   : (allowed + ruled_out) / 2;
  }
  return (allowed + ruled_out) / 2;
}

}  // namespace iqp
