#include "iqp/linalg/sparse_least_squares.hpp"

#include <cmath>

namespace iqp {

// The normal matrix would fill in far more than [ridge Aᵀ; A −I], which is factored instead.
SparseLeastSquares::SparseLeastSquares(const SparseMatrix& matrix, const Vector& ridge)
    : count_(matrix.cols()) {
  Triplets entries;
  for (Index j = 0; j < count_; ++j) {
    entries.emplace_back(j, j, ridge[j]);
    for (SparseMatrix::InnerIterator entry(matrix, j); entry; ++entry) {
      entries.emplace_back(count_ + entry.row(), j, entry.value());
      entries.emplace_back(j, count_ + entry.row(), entry.value());
    }
  }
  const Index order = count_ + matrix.rows();
  for (Index i = count_; i < order; ++i) entries.emplace_back(i, i, -1);
  system_ = sparse_matrix(order, order, entries);
  factor_.emplace(ordering_.emplace(system_, HUGE_VAL)).factor(system_, 0);
}

// The factor does not pivot, so the solution is refined while that halves its change.
Vector SparseLeastSquares::solve(const Vector& target) const {
  Vector both = Vector::Zero(system_.cols());
  for (double last = HUGE_VAL;;) {
    Vector change = -sparse_product(system_, both);
    change.tail(target.size()) += target;
    factor_->solve(change);
    if (!(change.norm() < last / 2)) break;
    last = change.norm();
    both += change;
  }
  return both.head(count_);
}

}  // namespace iqp
