#include "iqp/conic/gap/overlap_inverse.hpp"

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

OverlapInverse::OverlapInverse(const Matrix& X, Vector scale, const Matrix& ridge)
    : scale_(std::move(scale)) {
  Matrix factor = ridge, whiten = Matrix::Identity(X.cols(), X.cols());
  lapack::syrk(Op::kTransposed, X, 1, factor, 0.5);
  if (!lapack::cholesky(factor)) throw LostDefiniteness();
  lapack::trsm_right(Op::kTransposed, factor, whiten);
  Matrix vectors = lapack::congruent(Op::kTransposed, whiten, ridge);
  shares_ = eigendecompose(vectors);
  turn_ = lapack::product(Op::kPlain, Op::kPlain, whiten, vectors);
  turned_X_ = lapack::product(Op::kPlain, Op::kPlain, X, turn_);
}

// Solves without constraints. After the transform, Y = XᵀW has Yᵢⱼ + (1 − shareᵢ)·Yⱼᵢ = (Xᵀ·rhs)ᵢⱼ.
Matrix OverlapInverse::solve_freely(const Matrix& rhs) const {
  Matrix W = lapack::product(Op::kPlain, Op::kPlain, rhs.array().colwise() / scale_.array(), turn_);
  const Matrix sides = lapack::product(Op::kTransposed, Op::kPlain, turned_X_, W);
  const Matrix Y = Matrix::NullaryExpr(W.cols(), W.cols(), [&](Index i, Index j) {
    return (sides(i, j) - (1 - shares_[i]) * sides(j, i)) /
           (shares_[i] + (1 - shares_[i]) * shares_[j]);
  });
  lapack::gemm(Op::kPlain, Op::kTransposed, -0.5, turned_X_, Y, 1, W);
  W.array().colwise() /= scale_.array();
  return lapack::product(Op::kPlain, Op::kTransposed, W, turn_);
}

Vector OverlapInverse::along_normals(const Matrix& W) const {
  return Vector::NullaryExpr(held_.size(),
                             [&](Index i) { return held_[i].second.dot(W.col(held_[i].first)); });
}

void OverlapInverse::hold(const std::vector<Matrix>& normals) {
  for (Index k = 0; k < turn_.cols(); ++k) {
    for (Index i = 0; i < normals[k].cols(); ++i) held_.emplace_back(k, normals[k].col(i));
  }
  schur_factor_.resize(held_.size(), held_.size());
  Matrix gradient = Matrix::Zero(turned_X_.rows(), turned_X_.cols());
  for (Index i = 0; i < schur_factor_.cols(); ++i) {
    gradient.col(held_[i].first) = held_[i].second;
    schur_factor_.col(i) = along_normals(solve_freely(gradient));
    gradient.col(held_[i].first).setZero();
  }
  if (!cholesky_with_ridge(schur_factor_)) throw LostDefiniteness();
}

Matrix OverlapInverse::solve(const Matrix& rhs) const {
  if (held_.empty()) return solve_freely(rhs);
  Vector multipliers = along_normals(solve_freely(rhs));
  lapack::cholesky_solve(schur_factor_, multipliers);
  Matrix gradient = rhs;
  for (Index i = 0; i < multipliers.size(); ++i)
    gradient.col(held_[i].first) -= multipliers[i] * held_[i].second;
  return solve_freely(gradient);
}

}  // namespace iqp
