#include "iqp/learn/gauss_newton.hpp"

#include <cmath>

#include "iqp/learn/prior.hpp"
#include "iqp/linalg/conjugate_gradient.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

GaussNewton::GaussNewton(const ProblemMap& map, const Prediction& at, const Matrix& residuals,
                         const Matrix& weights, bool is_whole, const Resources& resources)
    : map_(map),
      at_(at),
      resources_(resources),
      slopes_(map.linearize(at, residuals, weights, resources)),
      gradient_(1 + map.count()) {
  is_whole = is_whole || map.dense_count() == map.count();
  const Index dense = is_whole ? map.count() : map.dense_count();
  const Matrix weighted = weights.cwiseProduct(slopes_->smoothing_slopes);
  gradient_ << inner(weighted, residuals), slopes_->gradient(0, residuals.cols());
  matrix_.resize(1 + dense, 1 + dense);
  matrix_ << inner(weighted, slopes_->smoothing_slopes),
      slopes_->smoothing_overlap.head(dense).transpose(), slopes_->smoothing_overlap.head(dense),
      slopes_->normal_matrix(is_whole);
  if (!is_whole) spectrum_ = slopes_->spectrum();
  if (!map.has_penalty()) return;
  gradient_.tail(map.count()) += slopes_->penalty_gradient();
  penalty_matrix_.setZero(1 + dense, 1 + dense);
  for (Index j = 0; j < dense; ++j) {
    penalty_matrix_.col(1 + j).tail(dense) =
        slopes_->penalty_product(Vector::Unit(map.count(), j)).head(dense);
  }
  matrix_ += penalty_matrix_;
}

Matrix GaussNewton::factor(const Vector& precisions, double damping) const {
  resources_.checkpoint();
  Matrix lower = matrix_;
  const Index dense = lower.rows() - 1;
  lower.diagonal() += precisions.head(1 + dense);
  if (damping > 0)
    map_.add_boundary_metric(at_.theta(), damping, lower.bottomRightCorner(dense, dense));
  if (!cholesky_with_ridge(lower)) throw LostDefiniteness();
  return lower;
}

Vector GaussNewton::product(const Vector& step) const {
  resources_.checkpoint();
  const Vector theta = step.tail(map_.count()), &overlap = slopes_->smoothing_overlap;
  Vector image(step.size());
  image << smoothing_bias() * step[0] + overlap.dot(theta),
      step[0] * overlap + slopes_->normal_product(theta);
  if (map_.has_penalty()) image.tail(map_.count()) += slopes_->penalty_product(theta);
  return image;
}

Matrix GaussNewton::block_scores(Index block_count) const {
  const Index count = at_.decisions.size();
  Matrix scores(map_.count(), block_count);
  for (Index b = 0; b < block_count; ++b) {
    const Index first = b * count / block_count, end = (b + 1) * count / block_count;
    scores.col(b) = slopes_->gradient(first, end - first);
  }
  return scores;
}

GaussNewton::Freedom GaussNewton::freedom(const Vector& precisions, Index block_count) const {
  const Index dense = matrix_.rows(), rest = precisions.size() - dense;
  Matrix covariance = factor(precisions, 0);
  Freedom found{Vector(precisions.size())};
  double scatter = 0;
  if (block_count > 1) {
    Matrix scores = Matrix::Zero(block_count, dense);
    scores.rightCols(dense - 1) = block_scores(block_count).topRows(dense - 1).transpose();
    scores.rowwise() -= scores.colwise().mean().eval();
    lapack::trsm_right(Op::kTransposed, covariance, scores);
    scatter = scores.squaredNorm();
  }
  lapack::cholesky_inverse(covariance);
  found.shares.head(dense) =
      (1 - covariance.diagonal().array() * precisions.head(dense).array()).max(0.0);
  if (block_count > 1)
    found.overdispersion = scatter / std::max(found.shares.segment(1, dense - 1).sum(), 1.0);
  if (spectrum_)
    found.shares.tail(rest).setConstant(
        (spectrum_->values.array() / (spectrum_->values.array() + precisions[dense])).mean());
  return found;
}

// The scale is free if some change in θ moves the decisions just as μ does.
void GaussNewton::hold_free_scale(const Vector& precisions) {
  constexpr double kAllButExact = 0.995, kStiffness = 1e6;
  if (spectrum_ || smoothing_bias() == 0) return;
  Vector held = precisions, imitation = matrix_.col(0);
  held[0] = kHeldPrecision;
  lapack::cholesky_solve(factor(held, 0), imitation);
  if (matrix_.col(0).dot(imitation) < kAllButExact * smoothing_bias()) return;
  const Vector normal = (held.array() < kHeldPrecision).select(held.cwiseProduct(imitation), 0);
  const double length = normal.dot(imitation);
  if (length > 0) matrix_ += kStiffness * smoothing_bias() * lapack::squared(normal / length);
}

Vector GaussNewton::step(const Vector& rhs, const Vector& precisions, double damping,
                         const Vector& metric, int& products) const {
  constexpr int kMostProducts = 40;
  constexpr double kTolerance = 0.03;
  const Vector diagonal = precisions + damping * metric;
  const Matrix lower = factor(diagonal, damping);
  const Index dense = lower.rows(), rest = rhs.size() - dense;
  const auto precondition = [&](Vector v) {
    lapack::cholesky_solve(lower, v.head(dense));
    if (spectrum_)
      v.tail(rest) = spectrum_->from_basis(spectrum_->to_basis(v.tail(rest)).array() /
                                           (spectrum_->values.array() + diagonal[dense]));
    return v;
  };
  if (!spectrum_) return precondition(rhs);

  const auto apply = [&](const Vector& v) -> Vector {
    return product(v) + diagonal.cwiseProduct(v);
  };
  const double goal = kTolerance * kTolerance * rhs.dot(precondition(rhs));
  const auto is_small = [&](const Vector& residual) {
    return residual.dot(precondition(residual)) <= goal;
  };
  // Rounding undoes the residuals' orthogonality within a few steps, and would then decide the
  // answer.
  std::vector<std::pair<Vector, Vector>> earlier;
  const auto precondition_anew = [&](const Vector& residual) {
    Vector turned = precondition(residual);
    for (const auto& [old, old_turned] : earlier)
      turned -= old.dot(turned) / old.dot(old_turned) * old_turned;
    earlier.emplace_back(residual, turned);
    return turned;
  };
  Vector found = 0 * rhs;
  products +=
      conjugate_gradient(apply, precondition_anew, is_small, kMostProducts, rhs, found).products;
  return found;
}

}  // namespace iqp
