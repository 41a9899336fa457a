#include "iqp/estimator/statistics/noise_model.hpp"

namespace iqp {
namespace {

// Returns the values that have a weight.
std::vector<double> weighted_values(const Matrix& values, const Matrix& weights) {
  std::vector<double> found;
  for (Index p = 0; p < values.size(); ++p) {
    if (weights(p) > 0) found.push_back(values(p));
  }
  return found;
}

// Returns the standard deviation of normal errors with this quantile of their sizes. It finds the
// inverse of erf by Newton's method.
double robust_deviation(const std::vector<double>& sizes, double share) {
  double root = 0;
  for (int step = 0; step < kMostTrials; ++step)
    root += (share - std::erf(root)) * std::exp(root * root) / M_2_SQRTPI;
  return sizes.empty() ? 0 : quantile(sizes, share) / (M_SQRT2 * root);
}

// A variance from few cells leans on the pooled one.
double pooled_share(double count, double least_share) {
  return std::max(least_share, kPooledCells / (kPooledCells + count * count / (count + 10)));
}

// Returns the score beyond which hardly a cell is to be expected, if the tail goes on as a
// lognormal's does from two quantiles. So skewed errors, and misses that are not rare, raise it.
double end_of_tail(std::vector<double> scores) {
  const double count = scores.size(), rank = std::max(kRareShare * count, kBeyondChance);
  if (4 * rank > count) return HUGE_VAL;
  const auto normal_score = [&](double from_top) {
    return std::sqrt(2 * std::log(2 * count / from_top));
  };
  const double outer = quantile(scores, 1 - rank / count),
               inner = quantile(std::move(scores), 1 - 4 * rank / count);
  const double ratio = outer < kBeyondChance * inner ? outer / inner : kBeyondChance;
  return outer * std::pow(ratio, (normal_score(2 * kRareShare) - normal_score(rank)) /
                                     (normal_score(rank) - normal_score(4 * rank)));
}

}  // namespace

Moments::Moments(const Matrix& cells, const Matrix& weights)
    : counts(Vector::Zero(cells.rows())), means(counts), squares(counts) {
  for (Index k = 0; k < cells.cols(); ++k) {
    counts += weights.col(k);
    means += weights.col(k).cwiseProduct(cells.col(k));
  }
  means.array() /= counts.array().max(kTinyDivisor);
  for (Index k = 0; k < cells.cols(); ++k)
    squares += weights.col(k).cwiseProduct((cells.col(k) - means).cwiseAbs2());
}

BoundedCells::BoundedCells(Observations observed, const CellBounds& bounds, Vector common_units)
    : Observations(std::move(observed)),
      depths((weights.array() > 0)
                 .select((cells - bounds.lower).cwiseMin(bounds.upper - cells), HUGE_VAL)),
      units(std::move(common_units)),
      decisions(index_range(0, cells.cols())) {
  // Half of the noise on a bound lies outside it.
  const Moments all(cells, weights);
  const Vector by_noise = 2 * weights.cwiseProduct(depths.cwiseMin(0).cwiseAbs2()).rowwise().sum();
  signal_shares = (all.squares.array() > all.counts.array() * kLeastNoise * kLeastNoise)
                      .select((1 - by_noise.array() / all.squares.array()).max(0.0), 0);
  const IndexVector used = positions((weights.array() > 0).colwise().any().transpose());
  weights = ((bounds.upper - bounds.lower).array() > kFactorRounding).select(weights, 0);
  if (used.size() < decisions.size()) *this = of(used);
  is_sample = false;
}

BoundedCells BoundedCells::of(const IndexVector& columns) const {
  BoundedCells part(Observations{columns_of(cells, columns), columns_of(weights, columns), noise,
                                 robust_deviations, may_have_outliers});
  if (times.size() > 0) part.times = times(columns);
  part.depths = columns_of(depths, columns);
  part.units = units;
  part.signal_shares = signal_shares;
  part.decisions = decisions(columns);
  return part;
}

Index BoundedCells::block_count() const {
  const Index blocks = std::max<Index>(std::sqrt(cells.cols()), kLeastBlocks);
  return is_sample || cells.cols() < kLeastBlockLength * blocks ? 1 : blocks;
}

NoiseModel::NoiseModel(CellsPtr observed)
    : observed_(std::move(observed)), noise_(observed_->units) {
  const double farthest = observed_->may_have_outliers ? kSuspect : HUGE_VAL;
  set_outliers(robustly_scaled(observed_->depths).array() < -farthest);
}

Matrix NoiseModel::robustly_scaled(const Matrix& sizes) const {
  return observed_->robust_deviations.cwiseInverse().asDiagonal() * sizes;
}

bool NoiseModel::set_outliers(CellMask is_outlier) {
  if (targets_ && (is_outlier == is_outlier_).all()) return false;
  is_outlier_ = std::move(is_outlier);
  targets_ = Targets::of(observed_->cells, is_outlier_.select(0, observed_->weights),
                         observed_->block_count(), observed_->times);
  moments_ = Moments(targets_->cells, targets_->weights);
  return true;
}

Vector NoiseModel::unexplained(const Prediction& at) const {
  return at.sums_of_squares(targets_).array() /
         moments_.squares.cwiseMax(moments_.counts).array().max(kTinyDivisor);
}

// A meter reads exactly zero while its plant is off. Where the model agrees, such a cell says
// nothing of the noise.
Matrix NoiseModel::noisy_weights(const Prediction& at, Matrix weights) const {
  const Vector usual =
      (at.sums_of_squares(targets_).array() / moments_.counts.array().max(kTinyDivisor)).sqrt();
  for (Index k = 0; k < weights.cols(); ++k) {
    weights.col(k) = (observed_->depths.col(k).array().abs() <= kOnBound &&
                      (at.cells().col(k) - observed_->cells.col(k)).array().abs() <= usual.array())
                         .select(0, weights.col(k));
  }
  return weights;
}

// A variable that is all error says nothing of the errors of those that do move.
double NoiseModel::pooled_variance(const Prediction& at, const Vector& counts) const {
  const Vector shares = (1 - unexplained(at).array()).max(kUnseen).square();
  return shares.dot(at.sums_of_squares(targets_).cwiseQuotient(units().cwiseAbs2())) /
         std::max(shares.dot(counts), shares.maxCoeff());
}

void NoiseModel::pool_variances(const Prediction& at) {
  noise_ = units();
  const double variance = pooled_variance(at, moments_.counts);
  weight_ = independent_share(at) / std::max(variance, kLeastNoise * kLeastNoise);
}

// Cells on their bounds count for the share of the squared error that they have. So all do for a
// plant that only switches.
Vector NoiseModel::shrunk_noise(const Prediction& at, double freedom, double least_share) const {
  const Vector& sums = at.sums_of_squares(targets_);
  Vector on_bounds = Vector::Zero(sums.size()), their_sums = on_bounds;
  for (Index k = 0; k < at.decisions.size(); ++k) {
    const Vector weights =
        (observed_->depths.col(k).array().abs() <= kOnBound).select(targets_->weights.col(k), 0);
    on_bounds += weights;
    their_sums += weights.cwiseProduct((at.cells().col(k) - targets_->cells.col(k)).cwiseAbs2());
  }
  // One usual error is added, as the few other cells of a variable may be met exactly.
  const Vector all = sums + pooled_variance(at, moments_.counts) * units().cwiseAbs2();
  const Vector counts = moments_.counts.array() -
                        on_bounds.array() * (1 - their_sums.array() / (all.array() + kTinyDivisor));
  const Vector pooled = pooled_variance(at, counts) * units().cwiseAbs2();
  Vector variances = sums.array() / counts.array().max(1.0);
  for (Index j = 0; j < counts.size(); ++j)
    variances[j] += pooled_share(counts[j], least_share) * (pooled[j] - variances[j]);
  const double left = 1 - freedom / std::max(moments_.counts.sum(), kTinyDivisor);
  return (variances / std::max(left, kLeastFreedomLeft)).cwiseSqrt().cwiseMax(kLeastNoise);
}

void NoiseModel::learn_variances(const Prediction& at, double freedom, bool is_final) {
  const double excess = is_final ? 1 : std::max(excess_over_stated(at), 1.0);
  noise_ = observed_->noise.size() > 0 ? (excess * observed_->noise).cwiseMax(kLeastNoise)
                                       : shrunk_noise(at, freedom, kLeastPooledShare);
  weight_ = independent_share(at);
}

// Correlated errors add up within blocks, and hold so much less information than independent ones.
double NoiseModel::independent_share(const Prediction& at) const {
  if (targets_->block_count == 1 || observed_->noise.size() > 0) return 1;
  Matrix sums = Matrix::Zero(noise_.size(), targets_->block_count);
  Vector squares = Vector::Zero(noise_.size());
  for (Index k = 0; k < at.decisions.size(); ++k) {
    const Vector weighted =
        targets_->weights.col(k).cwiseProduct(at.cells().col(k) - targets_->cells.col(k));
    sums.col(targets_->blocks[k]) += weighted;
    squares += weighted.cwiseAbs2();
  }
  sums.colwise() -= sums.rowwise().mean().eval();
  const double single = precisions().dot(squares),
               summed = precisions().dot(sums.rowwise().squaredNorm());
  return single < summed ? single / summed : 1;
}

double NoiseModel::excess_over_stated(const Prediction& at) const {
  if (observed_->noise.size() == 0) return 1;
  return std::sqrt(at.sums_of_squares(targets_).cwiseQuotient(observed_->noise.cwiseAbs2()).sum() /
                   std::max(moments_.counts.sum(), kTinyDivisor));
}

double NoiseModel::tail_ratio(const Prediction& at) const {
  const Matrix scores = measured_noise(at, 0).cwiseInverse().asDiagonal() *
                        (at.cells() - observed_->cells).cwiseAbs().cwiseMax(kLeastNoise / kUnseen);
  const auto values = weighted_values(scores, noisy_weights(at, targets_->weights));
  if (values.empty()) return 1;
  return Eigen::Map<const Vector>(values.data(), values.size()).norm() / std::sqrt(values.size()) /
         robust_deviation(values, 0.5);
}

// Where noise is all that moves a variable, its mean may fit better by chance.
bool NoiseModel::has_lost_variable(const Prediction& at) const {
  const double pooled = pooled_variance(at, moments_.counts);
  const Vector excess = at.sums_of_squares(targets_) - moments_.squares;
  return (unexplained(at).array() > kLostVariance &&
          excess.array() > pooled * (kOutlierScore * units().array()).square())
      .any();
}

CellMask NoiseModel::is_unexplained(const Prediction& at) const {
  return observed_->weights.array() > 0 &&
         (at.cells() - observed_->cells).array().abs() >
             kOutlierShare * (observed_->cells.colwise() - moments_.means).array().abs();
}

void NoiseModel::set_aside_suspects(const Prediction& at) {
  if (!observed_->may_have_outliers) return;
  const CellMask is_extreme =
      robustly_scaled(observed_->cells.colwise() - moments_.means).array().abs() > kSuspect;
  set_outliers(outlying(at) || (!is_outlier_ && is_extreme && is_unexplained(at)));
}

// An outlier is beyond the tail of the other errors, and rare in its variable. Anything else is
// behaviour, unless it is far outside its bounds.
CellMask NoiseModel::outlying(const Prediction& at) const {
  const Matrix distances = robustly_scaled((at.cells() - observed_->cells).cwiseAbs()),
               depths = robustly_scaled(observed_->depths);
  CellMask found = distances.array() > kOutlierShare && is_unexplained(at);
  const CellMask is_outside = depths.array() < -kOutlierShare;
  if (!observed_->may_have_outliers || !(found.any() || is_outside.any())) return found.setZero();

  const Matrix weights = noisy_weights(at, observed_->weights);
  const auto values = weighted_values(distances, weights);
  if (values.empty()) return is_outlier_;
  const double pooled = robust_deviation(values, kNoiseQuantile);
  Vector noise(distances.rows()), counts(distances.rows());
  for (Index j = 0; j < noise.size(); ++j) {
    const auto of_variable = weighted_values(distances.row(j), weights.row(j));
    counts[j] = of_variable.size();
    const double share = pooled_share(counts[j], kLeastPooledShare),
                 own = robust_deviation(of_variable, kNoiseQuantile);
    noise[j] = std::max(std::sqrt(share * pooled * pooled + (1 - share) * own * own), kLeastNoise);
  }
  if (observed_->noise.size() > 0) noise = noise.cwiseMax(robustly_scaled(observed_->noise));
  const Matrix scores = noise.cwiseInverse().asDiagonal() * distances;
  found = found && scores.array() > kOutlierScore;
  if (found.any()) found = found && scores.array() > end_of_tail(weighted_values(scores, weights));
  for (Index j = 0; j < noise.size(); ++j) {
    auto row = found.row(j);
    if (row.count() > 2 + kRareShare * counts[j]) row.setZero();
    row = row || (is_outside.row(j) && depths.row(j).array() < -kOutlierScore * noise[j]);
  }
  return found;
}

}  // namespace iqp
