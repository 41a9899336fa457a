// The errors of θ from the whole Gauss–Newton matrix.
#include <cmath>

#include "iqp/estimator/least_squares/gauss_newton.hpp"
#include "iqp/estimator/statistics/uncertainty.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

using lapack::Op;

Matrix scaled_on_both_sides(const Matrix& matrix, const Vector& scales) {
  return scales.asDiagonal() * matrix * scales.asDiagonal();
}

Matrix lower_factor(Matrix matrix) {
  if (!cholesky_with_ridge(matrix)) throw LostDefiniteness();
  matrix.triangularView<Eigen::StrictlyUpper>().setZero();
  return matrix;
}

// Returns R for which R·Rᵀ is the semidefinite part. At an LP's vertices the normal matrix is
// rounding alone, of either sign.
Matrix semidefinite_root(const Matrix& matrix) {
  Matrix root = matrix;
  if (cholesky_with_ridge(root)) return root.triangularView<Eigen::Lower>();
  if (!matrix.allFinite()) throw LostDefiniteness();
  const Vector scales = matrix.diagonal().cwiseAbs().cwiseMax(kTinyDivisor).cwiseSqrt();
  root = scaled_on_both_sides(matrix, scales.cwiseInverse());
  const Vector values = eigendecompose(root);
  return scales.asDiagonal() * root * values.cwiseMax(0).cwiseSqrt().asDiagonal();
}

class WholeMatrix {
 public:
  WholeMatrix(const ProblemMap& map, Profile& profile, const PriorAt& prior,
              const Resources& resources);

  // The matrix misses where χ² is flat between jumps, as an LP's is in its costs.
  void find_ranges(double largest_mu, bool centers);
  void set_root(Errors& found) const;
  void set_data_root(Errors& found) const;

 private:
  Matrix in_widths(const Matrix& steps) const {
    return (prior_.widths.array() > 0).select(prior_.widths.cwiseInverse(), 0).asDiagonal() * steps;
  }

  const ProblemMap& map_;
  Profile& profile_;
  const Resources& resources_;
  const PriorAt& prior_;
  Matrix normal_, penalty_, scores_;  // the first is that of the decisions alone
  Vector smoothing_slopes_;           // of the best log μ in θ
  Matrix ranges_;                     // a column for each: half of it, in θ
};

WholeMatrix::WholeMatrix(const ProblemMap& map, Profile& profile, const PriorAt& prior,
                         const Resources& resources)
    : map_(map), profile_(profile), resources_(resources), prior_(prior), ranges_(map.count(), 0) {
  const Index count = map.count();
  const GaussNewton model(map, profile.at(), profile.informative_targets(), profile.precisions(),
                          true, resources);
  normal_ = model.linearization().sums.normal;
  penalty_ = model.penalty() ? Matrix(model.penalty_matrix().bottomRightCorner(count, count))
                             : Matrix::Zero(count, count);
  scores_ = model.block_scores();
  smoothing_slopes_.setZero(count);
  if (profile.learns_smoothing) {  // which is then eliminated
    const Vector overlap = model.matrix().col(0).tail(count);
    smoothing_slopes_ = -overlap / (model.smoothing_bias() + std::pow(kStatedWidth, -2));
    normal_ += smoothing_slopes_ * overlap.transpose();
    scores_ += smoothing_slopes_ *
               model.linearization().sums.smoothing_scores.head(scores_.cols()).transpose();
  }
}

// The axes of the search are those of the smoothed model's matrix, which feels the nearest jumps.
void WholeMatrix::find_ranges(double largest_mu, bool centers) {
  const Index count = map_.count();
  if (count > kMostForErrors) return;
  const Vector& widths = prior_.widths;
  Matrix vectors = scaled_on_both_sides(normal_ + penalty_, widths);
  vectors.diagonal() += (widths.array() == 0).cast<double>().matrix() * 2;
  const Index flat_count = (eigendecompose(vectors).array() < 1).count();
  if (flat_count == 0) return;
  const Matrix flat = widths.asDiagonal() * vectors.leftCols(flat_count);

  const auto smoothed = profile_.at().moved(profile_.at().theta, kUnseen * largest_mu);
  if (!smoothed) return;
  const GaussNewton model(map_, *smoothed, profile_.targets(), profile_.precisions(), true,
                          resources_);
  const double bias = model.smoothing_bias();
  if (!(bias > 0)) return;
  // Less what a change in μ does too, so that a free scale stays flat.
  const Vector overlap = model.matrix().col(0).tail(count);
  Matrix turn = lapack::congruent(
      Op::kTransposed, flat,
      model.matrix().bottomRightCorner(count, count) - lapack::squared(overlap) / bias);
  const Vector guesses = (bias / eigendecompose(turn).array().max(kTinyDivisor)).sqrt();
  const IndexVector near = positions(guesses.array() < kBeyondChance / kRangePrecision);
  if (near.size() > kMostAxes) return;
  const Matrix axes = columns_of(lapack::product(Op::kPlain, Op::kPlain, flat, turn), near);

  Vector halves = gathered(guesses, near);
  for (int sweep = 0; sweep < 1 + centers; ++sweep) {
    for (const Index a : positions(halves.array().isFinite()).reverse().eval()) {
      const double up = profile_.extent(axes.col(a), halves[a], kBeyondChance),
                   down = std::isinf(up) ? up
                                         : profile_.extent(-axes.col(a), halves[a], kBeyondChance);
      halves[a] = std::max(up, down);
      if (!centers || std::isinf(down)) continue;
      if (auto middle = profile_.within(profile_.moved((up - down) / 2 * axes.col(a)), kUnseen)) {
        profile_.move_to(std::move(middle));
        halves[a] = (up + down) / 2;
      }
    }
  }
  ranges_ = columns_of(axes * halves.asDiagonal(), positions(halves.array().isFinite()));
}

// The sandwich H⁻¹·(the gradient's covariance)·H⁻¹.
void WholeMatrix::set_root(Errors& found) const {
  const Index count = map_.count(), block_count = scores_.cols();
  // Along a range θ is held here, and the range's own columns are added at the end.
  Matrix prior =
      kWidening * kWidening * lapack::squared(in_widths(in_widths(ranges_).colwise().normalized()));
  prior += penalty_;
  prior.diagonal() += prior_.precisions;
  Matrix noise = normal_;
  noise.diagonal() += kFactorRounding * (prior_.precisions + penalty_.diagonal());
  const Matrix lower = lower_factor(normal_ + prior);
  Matrix rows(block_count + 2 * count, count);
  rows << scores_.transpose(), semidefinite_root(noise).transpose(),
      lower_factor(std::move(prior)).transpose();
  lapack::trsm_right(Op::kTransposed, lower, rows);
  found.freedom = std::max(count - rows.bottomRows(count).squaredNorm(), 0.0);
  found.noise_columns = block_count + count;
  rows.topRows(block_count) *=
      weight_of_scores(*profile_.targets(), rows.topRows(block_count).squaredNorm(), found.freedom);
  lapack::trsm_right(Op::kPlain, lower, rows);
  Matrix root(count, rows.rows() + ranges_.cols());
  root << rows.transpose(), ranges_;
  root.array().colwise() *= (prior_.precisions.array() < kHeldPrecision).cast<double>();
  found.smoothing_root = lapack::product(Op::kTransposed, root, smoothing_slopes_);
  found.covariance_root = std::move(root);
}

// In the units of the widths, and then scaled to a unit diagonal, so that rounding is alike in all.
void WholeMatrix::set_data_root(Errors& found) const {
  Matrix duals = in_widths(ranges_);
  for (auto dual : duals.colwise()) dual /= dual.squaredNorm();
  Matrix vectors = scaled_on_both_sides(normal_, prior_.widths) + lapack::squared(duals);
  found.is_idle = prior_.widths.array() > 0 && vectors.diagonal().array() < 1;
  const Vector scales = vectors.diagonal().cwiseMax(1).cwiseSqrt().cwiseInverse();
  vectors = scaled_on_both_sides(vectors, scales);
  const Vector values = eigendecompose(vectors);
  vectors = scales.asDiagonal() * vectors;
  const Vector in_flat_widths =
      (prior_.widths.array() > 0).select(prior_.widths.cwiseQuotient(prior_.flat_widths), 1);
  for (Index k = 0; k < values.size(); ++k) {
    vectors.col(k) /= std::sqrt((values[k] > kFactorRounding) * values[k] +
                                vectors.col(k).cwiseProduct(in_flat_widths).squaredNorm());
  }
  found.data_root = prior_.widths.asDiagonal() * vectors;
}

}  // namespace

Errors matrix_errors(const ProblemMap& map, Profile& profile, const PriorAt& prior,
                     ErrorOptions options, const Resources& resources) {
  WholeMatrix whole(map, profile, prior, resources);
  if (!profile.learns_smoothing) whole.find_ranges(options.largest_mu, options.centers);
  Errors found;
  whole.set_root(found);
  if (options.identifies) whole.set_data_root(found);
  return found;
}

}  // namespace iqp
