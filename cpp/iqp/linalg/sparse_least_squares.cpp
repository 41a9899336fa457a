#include "iqp/linalg/sparse_least_squares.hpp"

#include <cmath>

namespace iqp {

// A long row L would fill the normal matrix N of the others, so [N Lᵀ; L −I] is factored instead.
SparseLeastSquares::SparseLeastSquares(const SparseMatrix& matrix, const Vector& ridge)
    : matrix_(matrix), ridge_(ridge), order_(matrix.cols()) {
  constexpr Index kLongRow = 50;
  const SparseMatrix rows = matrix.transpose();
  Triplets entries;
  for (Index j = 0; j < ridge.size(); ++j) entries.emplace_back(j, j, ridge[j]);
  for (Index i = 0; i < rows.cols(); ++i) {
    const bool is_long = rows.col(i).nonZeros() > kLongRow;
    for (SparseMatrix::InnerIterator a(rows, i); a; ++a) {
      if (is_long) {
        entries.emplace_back(order_, a.row(), a.value());
        entries.emplace_back(a.row(), order_, a.value());
        continue;
      }
      for (SparseMatrix::InnerIterator b(rows, i); b; ++b)
        entries.emplace_back(a.row(), b.row(), a.value() * b.value());
    }
    if (is_long) {
      entries.emplace_back(order_, order_, -1);
      ++order_;
    }
  }
  const SparseMatrix system = sparse_matrix(order_, order_, entries);
  factor_.emplace(ordering_.emplace(system, HUGE_VAL)).factor(system, 0);
}

// The factor does not pivot, so the solution is refined once.
Vector SparseLeastSquares::solve(const Vector& target) const {
  Vector x = Vector::Zero(matrix_.cols());
  for (int pass = 0; pass < 2; ++pass) {
    Vector change = Vector::Zero(order_);
    change.head(x.size()) =
        sparse_transposed_product(matrix_, target - sparse_product(matrix_, x)) -
        ridge_.cwiseProduct(x);
    factor_->solve(change);
    x += change.head(x.size());
  }
  return x;
}

}  // namespace iqp
