#include "iqp/estimator/least_squares/gauss_newton.hpp"

#include <cmath>

#include "iqp/estimator/statistics/prior.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

GaussNewton::GaussNewton(const ProblemMap& map, const Prediction& at, const TargetsPtr& targets,
                         const Vector& precisions, bool is_whole, const Resources& resources)
    : map_(map),
      at_(at),
      resources_(resources),
      slopes_(at.linearize(targets, precisions, is_whole || map.dense_count() == map.count())),
      penalty_(map.penalty(at.theta)),
      gradient_(1 + map.count()) {
  const GaussNewtonSums& sums = slopes_->sums;
  const Index dense = sums.normal.rows();
  gradient_ << sums.smoothing_scores.sum(), sums.scores.rowwise().sum();
  matrix_.resize(1 + dense, 1 + dense);
  matrix_ << sums.smoothing_bias, sums.smoothing_overlap.head(dense).transpose(),
      sums.smoothing_overlap.head(dense), sums.normal;
  if (dense < map.count() && map.blocks()) blocks_.emplace(*map.blocks(), sums.preconditioner);
  if (dense < map.count()) spectrum_ = map.spectrum(at.theta, sums.preconditioner);
  if (penalty_) add_penalty();
}

void GaussNewton::add_penalty() {
  constexpr int kProbes = 32;
  const Index count = map_.count(), dense = matrix_.rows() - 1;
  gradient_.tail(count) += penalty_->transposed_product(penalty_->residuals);
  penalty_matrix_.setZero(1 + dense, 1 + dense);
  for (Index j = 0; j < dense; ++j) {
    penalty_matrix_.col(1 + j).tail(dense) =
        penalty_->transposed_product(penalty_->product(Vector::Unit(count, j))).head(dense);
  }
  matrix_ += penalty_matrix_;
  std::mt19937_64 random;
  for (int probe = 0; blocks_ && probe < kProbes; ++probe) {
    const Vector signs = random_signs(penalty_->residuals.size(), random);
    blocks_->add_outer(penalty_->transposed_product(signs / std::sqrt(kProbes)));
  }
}

Matrix GaussNewton::factor(const Vector& precisions, double damping) const {
  resources_.checkpoint();
  Matrix lower = matrix_;
  const Index dense = lower.rows() - 1;
  lower.diagonal() += precisions.head(1 + dense);
  if (damping > 0)
    map_.add_boundary_metric(at_.theta, damping, lower.bottomRightCorner(dense, dense));
  if (!cholesky_with_ridge(lower)) throw LostDefiniteness();
  return lower;
}

Vector GaussNewton::product(const Vector& step) const {
  resources_.checkpoint();
  const Vector theta = step.tail(map_.count()), &overlap = slopes_->sums.smoothing_overlap;
  const Matrix& normal = slopes_->sums.normal;
  Vector image(step.size());
  image << smoothing_bias() * step[0] + overlap.dot(theta),
      step[0] * overlap + (normal.rows() == theta.size()
                               ? lapack::product(Op::kPlain, normal, theta)
                               : slopes_->normal_product(theta));
  if (penalty_) image.tail(map_.count()) += penalty_->transposed_product(penalty_->product(theta));
  return image;
}

Matrix GaussNewton::block_scores() const {
  const Matrix& scores = slopes_->sums.scores;
  return scores.leftCols(scores.cols() > 1 ? scores.cols() : 0);
}

GaussNewton::Freedom GaussNewton::freedom(const Vector& precisions) const {
  Matrix scores = block_scores(), covariance = factor(precisions, 0);
  const Index dense = matrix_.rows(), rest = precisions.size() - dense, block_count = scores.cols();
  if (block_count > 1) scores.colwise() -= scores.rowwise().mean().eval();
  Matrix whitened = Matrix::Zero(scores.cols(), dense);
  whitened.rightCols(dense - 1) = scores.topRows(dense - 1).transpose();
  if (block_count > 1) lapack::trsm_right(Op::kTransposed, covariance, whitened);
  double scatter = whitened.squaredNorm();
  lapack::cholesky_inverse(covariance);

  Vector variances = Vector::Zero(precisions.size());
  variances.head(dense) = covariance.diagonal();
  if (blocks_) {
    const BlockDiagonal inverse = blocks_->inverse(precisions.tail(rest));
    variances.tail(rest) = inverse.diagonal();
    for (const auto score : scores.colwise()) scatter += score.dot(inverse.product(score));
  }
  Freedom found{(1 - variances.array() * precisions.array()).max(0.0)};
  if (block_count > 1)
    found.overdispersion =
        scatter / std::max(found.shares.segment(1, blocks_ ? rest : dense - 1).sum(), 1.0);
  if (spectrum_)
    found.shares.tail(rest).setConstant(
        (spectrum_->values.array() / (spectrum_->values.array() + precisions[dense])).mean());
  return found;
}

// The scale is free if some change in θ moves the decisions just as μ does.
void GaussNewton::hold_free_scale(const Vector& precisions) {
  constexpr double kAllButExact = 0.995, kStiffness = 1e6;
  if (spectrum_ || blocks_ || smoothing_bias() == 0) return;
  Vector held = precisions, imitation = matrix_.col(0);
  held[0] = kHeldPrecision;
  lapack::cholesky_solve(factor(held, 0), imitation);
  if (matrix_.col(0).dot(imitation) < kAllButExact * smoothing_bias()) return;
  const Vector normal = (held.array() < kHeldPrecision).select(held.cwiseProduct(imitation), 0);
  const double length = normal.dot(imitation);
  if (length > 0) matrix_ += kStiffness * smoothing_bias() * lapack::squared(normal / length);
}

ConjugateDirections GaussNewton::solver(const Vector& diagonal, double damping) const {
  const Index dense = matrix_.rows(), rest = diagonal.size() - dense;
  const auto precondition =
      [this, dense, rest, shift = rest > 0 ? diagonal[dense] : 0, lower = factor(diagonal, damping),
       inverse = blocks_ ? std::optional(blocks_->inverse(diagonal.tail(rest)))
                         : std::nullopt](Vector v) {
        lapack::cholesky_solve(lower, v.head(dense));
        if (inverse) v.tail(rest) = inverse->product(v.tail(rest));
        if (spectrum_)
          v.tail(rest) = spectrum_->from_basis(spectrum_->to_basis(v.tail(rest)).array() /
                                               (spectrum_->values.array() + shift));
        return v;
      };
  if (rest == 0) return {nullptr, precondition};
  return {
      [this, diagonal](const Vector& v) -> Vector { return product(v) + diagonal.cwiseProduct(v); },
      precondition};
}

}  // namespace iqp
