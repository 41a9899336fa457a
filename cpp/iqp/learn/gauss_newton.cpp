#include "iqp/learn/gauss_newton.hpp"

#include <cmath>

#include "iqp/linalg/conjugate_gradient.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

GaussNewton::GaussNewton(ProblemMap& map, const Prediction& at, const Matrix& residuals,
                         const Matrix& weights, bool is_whole, const Resources& resources)
    : map_(map), clock_(resources.clock), decision_count_(residuals.cols()) {
  map.linearize(at, residuals, weights, resources);
  gradient_ = map.gradient(0, decision_count_) + map.penalty_gradient();
  is_whole = is_whole || map.dense_count() == map.count();
  matrix_ = map.normal_matrix(is_whole);
  if (!is_whole) spectrum_ = map.spectrum();
  if (!map.has_penalty()) return;
  penalty_matrix_.resizeLike(matrix_);
  for (Index j = 0; j < matrix_.cols(); ++j)
    penalty_matrix_.col(j) = map.penalty_product(Vector::Unit(map.count(), j)).head(matrix_.rows());
  matrix_ += penalty_matrix_;
}

Matrix GaussNewton::factor(const Vector& precisions, double damping) const {
  clock_.require();
  Matrix lower = matrix_;
  lower.diagonal() += precisions.head(lower.rows());
  if (damping > 0) map_.add_boundary_metric(damping, lower);
  if (!cholesky_with_ridge(lower)) throw LostDefiniteness();
  return lower;
}

Vector GaussNewton::told(const Vector& precisions) const {
  const Index dense = matrix_.rows(), rest = precisions.size() - dense;
  Matrix covariance = factor(precisions, 0);
  lapack::cholesky_inverse(covariance);
  Vector shares(precisions.size());
  shares.head(dense) =
      (1 - covariance.diagonal().array() * precisions.head(dense).array()).max(0.0);
  if (spectrum_)
    shares.tail(rest).setConstant(
        (spectrum_->values.array() / (spectrum_->values.array() + precisions[dense])).mean());
  return shares;
}

Vector GaussNewton::step(const Vector& pull, const Vector& precisions, double damping,
                         const Vector& metric, int& products) const {
  constexpr int kMostProducts = 40;
  constexpr double kTolerance = 0.03;
  const Vector diagonal = precisions + damping * metric;
  const Matrix lower = factor(diagonal, damping);
  const Index dense = lower.rows(), rest = pull.size() - dense;
  const auto precondition = [&](Vector v) {
    lapack::cholesky_solve(lower, v.head(dense));
    if (spectrum_)
      v.tail(rest) = spectrum_->from_basis(spectrum_->to_basis(v.tail(rest)).array() /
                                           (spectrum_->values.array() + diagonal[dense]));
    return v;
  };
  if (!spectrum_) return precondition(pull);

  const auto apply = [&](const Vector& v) -> Vector {
    clock_.require();
    return map_.normal_product(v) + map_.penalty_product(v) + diagonal.cwiseProduct(v);
  };
  const double goal = kTolerance * kTolerance * pull.dot(precondition(pull));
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
  Vector found = 0 * pull;
  products +=
      conjugate_gradient(apply, precondition_anew, is_small, kMostProducts, pull, found).products;
  return found;
}

// The sandwich H⁻¹·(prior + Σ blocks' score·scoreᵀ)·H⁻¹, or else H⁻¹.
Matrix GaussNewton::covariance_root(const Vector& precisions, Index block_count,
                                    double cell_count) const {
  const Index m = precisions.size(), count = decision_count_;
  const Matrix lower = factor(precisions, 0);
  Matrix rows = Matrix::Identity(block_count > 1 ? m + block_count : m, m);
  if (block_count > 1) {
    Matrix prior = map_.has_penalty() ? penalty_matrix_ : Matrix::Zero(m, m);
    prior.diagonal() += precisions;
    if (!cholesky_with_ridge(prior)) throw LostDefiniteness();
    rows.topRows(m) = prior.triangularView<Eigen::Lower>().transpose();
    // The fit has made the scores sum to zero, and has taken some of the errors for the model. The
    // last factor is the variance of Student's t, as few blocks tell the scatter only roughly.
    const double blocks = block_count,
                 freedom = std::max(1 - told(precisions).sum() / cell_count, 0.3);
    const double inflation =
        std::pow(blocks / (blocks - 1), 2) / freedom * (blocks - 1) / (blocks - 3);
    for (Index b = 0; b < block_count; ++b) {
      const Index first = b * count / block_count, end = (b + 1) * count / block_count;
      rows.row(m + b) = std::sqrt(inflation) * map_.gradient(first, end - first);
    }
    lapack::trsm_right(Op::kTransposed, lower, rows);
  }
  lapack::trsm_right(block_count > 1 ? Op::kPlain : Op::kTransposed, lower, rows);
  return block_count > 1 ? Matrix(rows.transpose()) : rows;
}

}  // namespace iqp
