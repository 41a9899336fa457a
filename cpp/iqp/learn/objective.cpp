#include "iqp/learn/objective.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

Objective::Objective(const ObjectiveData& data, CurvatureFamily family, Vector theta)
    : data_(data),
      family_(std::move(family)),
      theta_(std::move(theta)),
      n_(data.fixed_G.rows()),
      p_(data.regressors.rows()),
      W_(n_, n_ + p_ + 1) {
  family_.move_to(theta_.segment(1, family_.size_count()), theta_.tail(family_.pair_count()));
  W_ << family_.G(), (-family_.squares()).asDiagonal() * effects(theta_),
      Vector::Constant(n_, std::exp(-theta_[0]));
  tie_fixed_costs(W_);
}

// A fixed cost is known about x = 0, so about the mean it follows G and F.
void Objective::tie_fixed_costs(Matrix& W) const {
  for (Index j = 0; j < n_; ++j) {
    if (data_.is_cost_fixed[j]) W(j, n_) = W.row(j).head(n_ + p_).dot(data_.origin) - W(j, n_);
  }
}

Matrix Objective::hessian() const { return family_.G() + W_(0, n_ + p_) * data_.fixed_G; }

Matrix Objective::costs() const {
  Matrix found = W_(0, n_ + p_) * data_.known_costs;
  lapack::gemm(Op::kPlain, Op::kPlain, 1, W_.middleCols(n_, p_), data_.regressors, 1, found);
  return found;
}

Matrix Objective::change(const Vector& step) const {
  Matrix W(n_, n_ + p_ + 1);
  Vector logs;
  W.leftCols(n_) =
      family_.change(step.segment(1, family_.size_count()), step.tail(family_.pair_count()), logs);
  W.middleCols(n_, p_) =
      (-family_.squares()).asDiagonal() * (effects(step) + logs.asDiagonal() * effects(theta_));
  W.col(n_ + p_) = -step[0] * W_.col(n_ + p_);
  tie_fixed_costs(W);
  return W;
}

Vector Objective::adjoint(Matrix by_entry, Index count) const {
  for (Index j = 0; j < n_; ++j) {
    if (!data_.is_cost_fixed[j]) continue;
    by_entry.row(j).head(n_ + p_) += by_entry(j, n_) * data_.origin.transpose();
    by_entry(j, n_) = 0;
  }
  Vector slopes(count);
  slopes[0] = -by_entry.col(n_ + p_).dot(W_.col(n_ + p_));
  const Matrix by_effect = (-family_.squares()).asDiagonal() * by_entry.middleCols(n_, p_);
  slopes.segment(1 + family_.size_count(), n_ * p_) = flattened(by_effect);
  family_.adjoint(by_entry.leftCols(n_), by_effect.cwiseProduct(effects(theta_)).rowwise().sum(),
                  slopes.segment(1, family_.size_count()), slopes.tail(count - leading_count()));
  return slopes;
}

Matrix Objective::about_zero(const Matrix& W) const {
  Matrix U = W.leftCols(n_ + p_);
  U.col(n_) = 2 * W.col(n_) - lapack::product(Op::kPlain, W.leftCols(n_ + p_), data_.origin);
  return U;
}

Matrix Objective::user_matrix() const { return std::exp(theta_[0]) * about_zero(W_); }

Matrix Objective::user_change(const Vector& step) const {
  return std::exp(theta_[0]) * about_zero(change(step) + step[0] * W_);
}

Vector Objective::user_adjoint(const Matrix& by_entry) const {
  Matrix by_part = Matrix::Zero(n_, n_ + p_ + 1);
  for (Index a = 0; a < n_ + p_; ++a)
    by_part.col(a) = by_entry.col(a) - (a == n_ ? 0 : data_.origin[a]) * by_entry.col(n_);
  Vector slopes = adjoint(by_part, theta_.size());
  slopes[0] = inner(by_part, W_);
  return std::exp(theta_[0]) * slopes;
}

Matrix Objective::user_errors(MatrixView root) const {
  Matrix variances = Matrix::Zero(n_, n_ + p_);
  for (Index k = 0; k < root.cols(); ++k) variances += user_change(root.col(k)).cwiseAbs2();
  return variances.cwiseSqrt();
}

}  // namespace iqp
