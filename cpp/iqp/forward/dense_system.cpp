#include "iqp/forward/dense_system.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/simd.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

void add_factor_product(const Matrix& factors, Index negative_count, VectorView y, VectorRef out) {
  if (factors.size() == 0) return;
  Vector overlaps = lapack::product(Op::kTransposed, factors, y);
  overlaps.tail(negative_count) *= -1;
  lapack::gemv(Op::kPlain, 1, factors, overlaps, 1, out);
}

void DenseSystem::load(const IndexVector& decisions) {
  k_ = decisions[0];
  cost = costs_(k_);
  lower = sets_.lower.col(sets_.column(k_));
  upper = sets_.upper.col(sets_.column(k_));
}

void DenseSystem::row_values(VectorView y, VectorRef out) const {
  lapack::gemv(Op::kTransposed, 1, sets_.rows_of(k_), y, 0, out);
}

void DenseSystem::add_gradient(VectorView y, VectorView u, VectorRef out) const {
  if (is_diagonal_) {
    out += diagonal().cwiseProduct(y);
  } else {
    lapack::gemv(Op::kPlain, 1, G_, y, 1, out);
  }
  add_factor_product(factors_, negative_count_, y, out);
  lapack::gemv(Op::kPlain, -1, sets_.rows_of(k_), u, 1, out);
}

void DenseSystem::divide(bool is_transposed, MatrixRef rows) const {
  if (!has_diagonal_factor_)
    return lapack::trsm_right(is_transposed ? Op::kTransposed : Op::kPlain, factor_, rows);
  for (Index j = 0; j < rows.cols(); ++j) rows.col(j) *= factor_(j, 0);
}

// Proximal terms take a singular G and dependent rows. They change the step and not the answer.
bool DenseSystem::try_factor(const Vector& weights) {
  constexpr double kProximal = 1e-12, kMostFolded = 1e3;
  const MatrixView rows = sets_.rows_of(k_);
  const Index n = rows.rows(), m = rows.cols();
  weights_ = weights.cwiseMin(kFixedWeight);
  kept_.clear();
  Matrix folded(n, m > n ? m : 0);
  Index folded_count = 0;
  for (Index i = 0; i < m; ++i) {
    double& weight = weights_[n + i];
    if (weight > (m > n ? kMostFolded : 0)) {
      kept_.push_back(i);
      weight = 0;
    } else if (weight > 0) {
      folded.col(folded_count++) = std::sqrt(weight) * rows.col(i);
    }
  }
  has_diagonal_factor_ = is_diagonal_ && folded_count == 0;
  if (has_diagonal_factor_) {
    factor_ = weights_.head(n) + diagonal().cwiseMax(0);
    simd_for(n,
             [roots = factor_.data()](Index j) { roots[j] = 1 / std::sqrt(roots[j] + kProximal); });
  } else {
    factor_ = is_diagonal_ ? Matrix(diagonal().asDiagonal()) : G_;
    factor_.diagonal().array() += weights_.head(n).array() + kProximal;
    if (folded_count > 0) lapack::syrk(Op::kPlain, folded.leftCols(folded_count), 1, factor_);
    if (!cholesky_with_ridge(factor_)) return false;
  }

  const Index kept = kept_.size(), order = kept + factors_.cols(), added = order - negative_count_;
  turned_.resize(order, n);
  schur_.resize(order, order);
  if (order == 0) return true;
  for (Index k = 0; k < kept; ++k) turned_.row(k) = rows.col(kept_[k]);
  if (order > kept) turned_.bottomRows(order - kept) = factors_.transpose();
  divide(true, turned_);
  lapack::syrk(Op::kPlain, turned_, 0, schur_);
  constexpr double kEqualityRidge = 1e-15;  // for dependent equalities
  // A row may have no variable left that is free.
  for (Index k = 0; k < kept; ++k) schur_(k, k) += 1 / weights[n + kept_[k]] + kEqualityRidge;
  for (Index k = kept; k < order; ++k) schur_(k, k) += k < added ? 1 : -1;
  if (added > 0 && !cholesky_with_ridge(schur_.topLeftCorner(added, added))) return false;
  if (negative_count_ == 0) return true;
  // What is left of the negative factors' block is negative definite, as G is convex.
  auto below = schur_.bottomLeftCorner(negative_count_, added),
       corner = schur_.bottomRightCorner(negative_count_, negative_count_);
  corner *= -1;
  if (added > 0) {
    lapack::trsm_right(Op::kTransposed, schur_.topLeftCorner(added, added), below);
    lapack::syrk(Op::kPlain, below, 1, corner);
  }
  return cholesky_with_ridge(corner);
}

void DenseSystem::solve(Vector& top, Vector& targets) const {
  const MatrixView rows = sets_.rows_of(k_);
  const Index n = rows.rows(), m = rows.cols(), kept = kept_.size();
  const auto divide_top = [&](Op op) {
    if (has_diagonal_factor_) {
      top.array() *= factor_.col(0).array();
    } else {
      lapack::trsv(op, factor_, top);
    }
  };
  Vector steps = weights_.cwiseProduct(targets), kept_steps = Vector::Zero(turned_.rows());
  top += steps.head(n);
  if (kept < m) lapack::gemv(Op::kPlain, 1, rows, steps.tail(m), 1, top);
  divide_top(Op::kPlain);
  if (turned_.rows() > 0) {
    for (Index k = 0; k < kept; ++k) kept_steps[k] = targets[n + kept_[k]];
    lapack::gemv(Op::kPlain, -1, turned_, top, 1, kept_steps);
    lapack::trsv(Op::kPlain, schur_, kept_steps);
    kept_steps.tail(negative_count_) *= -1;
    lapack::trsv(Op::kTransposed, schur_, kept_steps);
    lapack::gemv(Op::kTransposed, 1, turned_, kept_steps, 1, top);
  }
  divide_top(Op::kTransposed);
  targets.head(n) -= top;
  if (kept < m) lapack::gemv(Op::kTransposed, -1, rows, top, 1, targets.tail(m));
  targets.array() *= weights_.array();
  for (Index k = 0; k < kept; ++k) targets[n + kept_[k]] = kept_steps[k];
}

Vector DenseSystem::response(Vector change) const {
  Vector targets = Vector::Zero(lower.size());
  solve(change *= -1, targets);
  return change;
}

Vector DenseSystem::squared_response(const Vector& weights) const {
  const Index n = G_.rows();
  Matrix inverse = Matrix::Zero(n, n);
  if (has_diagonal_factor_) {
    inverse.diagonal() = factor_.col(0).cwiseAbs2();
  } else {
    inverse = factor_;
    lapack::cholesky_inverse(inverse);
  }
  if (turned_.rows() > 0) {
    Matrix held = turned_;
    divide(false, held);
    held.transposeInPlace();
    lapack::trsm_right(Op::kTransposed, schur_, held);
    lapack::syrk(Op::kPlain, held, 1, inverse, -1);
  }
  mirror_lower(inverse);
  lapack::syrk(Op::kPlain, inverse * weights.cwiseSqrt().asDiagonal(), 0, inverse);
  Vector triangle(n * (n + 1) / 2);
  for (Index i = 0; i < n; ++i)
    triangle.segment(i * (i + 1) / 2, i + 1) = inverse.row(i).head(i + 1);
  return triangle;
}

}  // namespace iqp
