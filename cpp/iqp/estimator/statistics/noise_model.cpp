#include "iqp/estimator/statistics/noise_model.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {
namespace {

// In spreads: what the forward solves resolve, and the least miss that makes an outlier.
constexpr double kLeastNoise = 3e-7, kLeastOutlier = 0.5;
// In spreads: a cell this far out may be an outlier, before there is a model to judge it by.
constexpr double kSuspect = 6;
// In standard deviations.
constexpr double kOutlierScore = 10;
// In the weights of a fit, so much of each variance is the pooled one. That keeps a variable that
// happens to fit well from ruling the fit.
constexpr double kPooledShare = 0.3;

// The values in a row, or in all if it is negative, that have a weight.
std::vector<double> weighted_values(const Matrix& values, const Matrix& weights, Index row = -1) {
  std::vector<double> found;
  for (Index k = 0; k < values.cols(); ++k) {
    for (Index j = std::max<Index>(row, 0); j < (row < 0 ? values.rows() : row + 1); ++j) {
      if (weights(j, k) > 0) found.push_back(values(j, k));
    }
  }
  return found;
}

// Residuals below the first, in spreads, count as equal. Fewer than the second show no tail.
constexpr double kExact = 100 * kLeastNoise;
constexpr std::size_t kLeastForTail = 20;

double rms_over_normal(const std::vector<double>& distances) {
  constexpr double kNormalMedian = 0.6745;
  if (distances.empty()) return 1;
  const double norm = Eigen::Map<const Vector>(distances.data(), distances.size()).norm();
  return kNormalMedian * norm / std::sqrt(distances.size()) / quantile(distances, 0.5);
}

// A variance from few cells leans on the pooled one.
double pooled_share(double count, double least_share) {
  constexpr double kPooledCells = 4;
  return std::max(least_share, kPooledCells / (kPooledCells + count * count / (count + 10)));
}

// The score beyond which not one cell is to be expected, if the tail goes on as a lognormal's does
// from two quantiles. So skewed errors, and misses that are not rare, raise it.
double end_of_tail(std::vector<double> scores) {
  constexpr double kRareShare = 0.04, kLeastRank = 3, kMostRatio = 3, kExpectedBeyond = 0.1;
  const double count = scores.size(), rank = std::max(kRareShare * count, kLeastRank);
  if (4 * rank > count) return HUGE_VAL;
  const auto normal_score = [&](double from_top) {
    return std::sqrt(2 * std::log(2 * count / from_top));
  };
  const double outer = quantile(scores, 1 - rank / count),
               inner = quantile(std::move(scores), 1 - 4 * rank / count);
  const double ratio = outer < kMostRatio * inner ? outer / inner : kMostRatio;
  return outer * std::pow(ratio, (normal_score(kExpectedBeyond) - normal_score(rank)) /
                                     (normal_score(rank) - normal_score(4 * rank)));
}

// Whether the variable often has both of these values, as a plant does that is on or off.
bool switches_between(const std::vector<double>& sorted, double observed, double predicted,
                      double noise) {
  constexpr double kOften = 0.1, kWidth = 2;  // the second in standard deviations
  const auto is_usual = [&](double value, double width) {
    const auto low = std::lower_bound(sorted.begin(), sorted.end(), value - width);
    return std::upper_bound(low, sorted.end(), value + width) - low >=
           std::max(kOften * sorted.size(), 3.0);
  };
  return is_usual(observed, kWidth * noise) &&
         is_usual(predicted, std::abs(observed - predicted) / 4);
}

}  // namespace

Readings::Readings(Observations observed, const CellLimits& limits)
    : Observations(std::move(observed)) {
  constexpr double kMeeting = 1e-9;
  violations = (weights.array() > 0)
                   .select((limits.lower - cells).cwiseMax(cells - limits.upper).cwiseMax(0), 0);
  weights = ((limits.upper - limits.lower).array() > kMeeting).select(weights, 0);
}

Readings Readings::of(const IndexVector& decisions) const {
  Readings part = *this;
  for (Matrix* table : {&part.cells, &part.weights, &part.violations})
    *table = columns_of(*table, decisions);
  return part;
}

Index Readings::block_count() const {
  constexpr Index kLeastBlocks = 10, kLeastLength = 5;
  const Index blocks = std::max<Index>(std::sqrt(cells.cols()), kLeastBlocks);
  return noise.size() > 0 || cells.cols() < kLeastLength * blocks ? 1 : blocks;
}

NoiseModel::NoiseModel(std::shared_ptr<const Readings> readings, Index block_count)
    : readings_(std::move(readings)), noise_(Vector::Ones(readings_->cells.rows())) {
  set_outliers(readings_->violations.array() > (readings_->may_have_outliers ? kSuspect : HUGE_VAL),
               block_count);
}

void NoiseModel::set_outliers(CellMask is_outlier, Index block_count) {
  if (targets_ && (is_outlier == is_outlier_).all()) return;
  is_outlier_ = std::move(is_outlier);
  targets_ = Targets::of(readings_->cells, is_outlier_.select(0, readings_->weights), block_count);
  counts_.setZero(noise_.size());
  for (const auto of_decision : weights().colwise()) counts_ += of_decision;
}

void NoiseModel::suspect_extremes(const Vector& units) {
  CellMask found = is_outlier_;
  for (Index j = 0; j < noise_.size() && readings_->may_have_outliers; ++j) {
    const auto values = weighted_values(readings_->cells, readings_->weights, j);
    if (values.empty()) continue;
    const auto distances = (readings_->cells.row(j).array() - quantile(values, 0.5)).abs();
    found.row(j) = found.row(j) || (readings_->weights.row(j).array() > 0 &&
                                    distances > kSuspect * std::max(units[j], 1.0));
  }
  set_outliers(std::move(found), targets_->block_count);
}

Vector NoiseModel::pooled_noise(const Prediction& at, double freedom, double least_share) const {
  constexpr double kLeastLeft = 0.3, kLeastExplained = 0.01;
  Vector variances = at.sums_of_squares(targets_).array() / counts_.array().max(kTinyDivisor);
  // A variable whose whole spread is error says nothing of the errors of those that do move.
  const Vector shares = counts_.array() * (1 - variances.array()).max(kLeastExplained).square();
  if (shares.sum() == 0) return Vector::Constant(counts_.size(), kLeastNoise);
  const double pooled = shares.dot(variances) / shares.sum();
  for (Index j = 0; j < counts_.size(); ++j)
    variances[j] += pooled_share(counts_[j], least_share) * (pooled - variances[j]);
  const double left = std::max(1 - freedom / counts_.sum(), kLeastLeft);
  return (variances / left).cwiseSqrt().cwiseMax(kLeastNoise);
}

void NoiseModel::learn_variances(const Prediction& at, double freedom, bool is_final) {
  noise_ = pooled_noise(at, freedom, kPooledShare);
  if (held_units_.size() > 0) noise_ = held_units_ * rms_in(held_units_, at);
  if (readings_->noise.size() > 0)
    noise_ = readings_->noise * (is_final ? 1 : std::max(excess_over_stated(at), 1.0));
  noise_ = noise_.cwiseMax(kLeastNoise);
}

Vector NoiseModel::measured_noise(const Prediction& at, double freedom) const {
  return pooled_noise(at, freedom, 0);
}

double NoiseModel::rms_in(const Vector& units, const Prediction& at) const {
  return std::sqrt(at.sums_of_squares(targets_).cwiseQuotient(units.cwiseAbs2()).sum() /
                   std::max(counts_.sum(), kTinyDivisor));
}

double NoiseModel::excess_over_stated(const Prediction& at) const {
  return readings_->noise.size() > 0 ? rms_in(readings_->noise, at) : 1;
}

double NoiseModel::tail_ratio(const Prediction& at) const {
  const Matrix scores = measured_noise(at, 0).cwiseInverse().asDiagonal() *
                        residuals(at.cells()).cwiseAbs().cwiseMax(kExact);
  return rms_over_normal(weighted_values(scores, weights()));
}

double NoiseModel::worst_tail_ratio(const Matrix& predicted) const {
  const Matrix distances = residuals(predicted).cwiseAbs().cwiseMax(kExact);
  double worst = 1;
  for (Index j = 0; j < distances.rows(); ++j) {
    const auto values = weighted_values(distances, weights(), j);
    if (values.size() >= kLeastForTail) worst = std::max(worst, rms_over_normal(values));
  }
  return worst;
}

// From a quantile that a few outliers leave alone, and pooled as the variances are.
Vector NoiseModel::robust_noise(const Matrix& predicted) const {
  constexpr double kShare = 0.8, kNormalQuantile = 1.2816;
  if (!(readings_->weights.array() > 0).any()) return noise_;
  const Matrix distances = residuals(predicted).cwiseAbs();
  const double pooled = quantile(weighted_values(distances, readings_->weights), kShare);
  Vector found(distances.rows());
  for (Index j = 0; j < found.size(); ++j) {
    const auto values = weighted_values(distances, readings_->weights, j);
    const double share = pooled_share(values.size(), kPooledShare),
                 single = values.empty() ? 0 : quantile(values, kShare);
    found[j] = std::sqrt(share * pooled * pooled + (1 - share) * single * single) / kNormalQuantile;
  }
  if (readings_->noise.size() > 0) found = found.cwiseMax(readings_->noise);
  return found.cwiseMax(kLeastNoise);
}

// An outlier is beyond the tail of the other errors, and rare in its variable. Anything else is
// behaviour, unless it is far outside its limits.
Index NoiseModel::find_outliers(const Matrix& predicted) {
  constexpr double kRareShare = 0.05, kRareCount = 2;
  if (!readings_->may_have_outliers || !(readings_->weights.array() > 0).any()) return 0;
  const Matrix distances = residuals(predicted).cwiseAbs();
  const Vector noise = robust_noise(predicted);
  const double least_score = std::max(
      kOutlierScore, end_of_tail(weighted_values(noise.cwiseInverse().asDiagonal() * distances,
                                                 readings_->weights)));
  CellMask found = readings_->weights.array() > 0;
  for (Index j = 0; j < noise.size(); ++j) {
    auto row = found.row(j);
    const double count = row.count();
    row = row && distances.row(j).array() > std::max(least_score * noise[j], kLeastOutlier);
    if (row.count() > kRareCount + kRareShare * count) row.setZero();
    if (row.any()) {
      auto sorted = weighted_values(readings_->cells, readings_->weights, j);
      std::sort(sorted.begin(), sorted.end());
      for (Index k = 0; k < row.size(); ++k)
        row[k] =
            row[k] && !switches_between(sorted, readings_->cells(j, k), predicted(j, k), noise[j]);
    }
    row = row ||
          readings_->violations.row(j).array() > std::max(kOutlierScore * noise[j], kLeastOutlier);
  }
  const Index changed = (found != is_outlier_).count();
  set_outliers(std::move(found), targets_->block_count);
  return changed;
}

}  // namespace iqp
