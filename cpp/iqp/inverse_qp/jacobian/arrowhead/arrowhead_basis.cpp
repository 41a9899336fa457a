#include "iqp/inverse_qp/jacobian/arrowhead/arrowhead_basis.hpp"

#include <algorithm>

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/secular.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

Arrowhead arrowhead_about(const Vector& values, const Vector& axis, MatrixRef U) {
  const Index m = values.size() - 1;
  const SecularPairs pairs(values, axis, HUGE_VAL, values.cwiseAbs().maxCoeff());
  U.col(0) = pairs.exact_axis();
  Arrowhead arrowhead{U.col(0).cwiseAbs2().dot(values), Vector(m), Vector(m)};
  for (Index k = 0; k < m; ++k) {
    arrowhead.diagonal[k] = pairs.value(k);
    arrowhead.border[k] = pairs.write_vector(k, U.col(k + 1));
  }
  return arrowhead;
}

ArrowheadBasis::ArrowheadBasis(MatrixView G0, VectorView x0) {
  const Index n = x0.size();
  const double length = x0.blueNorm();

  // Tridiagonalising [0 xᵀ; x G0] rotates x onto the first axis, and then leaves that axis alone.
  Matrix bordered = large_matrix(n + 1, n + 1);
  bordered.col(0).setZero();
  if (length > 0) bordered.col(0).tail(n) = x0 / length;
  copy_lower(G0, bordered.bottomRightCorner(n, n));
  Vector diagonal, subdiagonal;
  reflectors_ = Reflectors(std::move(bordered), diagonal, subdiagonal);
  signed_length_ = subdiagonal[0] < 0 ? -length : length;

  vectors_ = large_matrix(n, n);
  vectors_.col(0) = Vector::Unit(n, 0);
  vectors_.row(0) = Vector::Unit(n, 0).transpose();
  arrowhead_.corner = diagonal[1];
  if (n == 1) return;
  arrowhead_.diagonal = diagonal.tail(n - 1);
  diagonalize_tridiagonal(arrowhead_.diagonal, subdiagonal.tail(n - 1),
                          vectors_.bottomRightCorner(n - 1, n - 1));
  arrowhead_.border = subdiagonal[1] * vectors_.row(1).tail(n - 1).transpose();
}

ArrowheadBasis::ArrowheadBasis(std::shared_ptr<const Eigenbasis> shared, VectorView x0)
    : shared_(std::move(shared)),
      vectors_(large_matrix(x0.size(), x0.size())),
      signed_length_(x0.blueNorm()) {
  axis_ = Vector::Unit(x0.size(), 0);
  if (signed_length_ > 0) axis_ = shared_->rotate(x0 / signed_length_);
  arrowhead_ = arrowhead_about(shared_->values(), axis_, vectors_);
}

void ArrowheadBasis::release_inner_factor() {
  if (shared_) vectors_ = Matrix();
}

void ArrowheadBasis::apply_outer(Op op, MatrixRef columns) const {
  if (shared_) {
    columns = op == Op::kPlain ? lapack::product(op, Op::kPlain, shared_->vectors(), columns)
                               : shared_->rotate(columns);
  }
  reflectors_.apply(op, columns);
}

void ArrowheadBasis::form_explicitly() {
  apply_outer(Op::kPlain, vectors_);
  shared_.reset();
  reflectors_ = {};
  is_explicit_ = true;
}

Matrix ArrowheadBasis::rotate(MatrixView columns) {
  if (!shared_ && 2 * columns.cols() > size()) form_explicitly();
  if (is_explicit_) return lapack::product(Op::kTransposed, Op::kPlain, vectors_, columns);
  Matrix rotated = columns;
  apply_outer(Op::kTransposed, rotated);
  return lapack::product(Op::kTransposed, Op::kPlain, vectors_, rotated);
}

Matrix ArrowheadBasis::rotate_sparse(const SparseMatrix& columns) {
  const bool few = 4 * columns.cols() < size();
  const bool crowded = 30 * columns.nonZeros() > size() * columns.cols();
  if (few || crowded) return rotate(Matrix(columns));
  form_explicitly();
  Matrix rotated = large_matrix(size(), columns.cols());
  // A few columns of U at a time stay in cache while all the sparse columns pass over them.
  constexpr Index kPanel = 16;
  for (Index j = 0; j < size(); j += kPanel) {
    const Index width = std::min(kPanel, size() - j);
    const Matrix panel = vectors_.middleCols(j, width).transpose();
    rotated.middleRows(j, width).noalias() = panel * columns;
  }
  return rotated;
}

Matrix ArrowheadBasis::restore(Index first, Index count, MatrixView coordinates) const {
  Matrix remade;
  if (vectors_.size() == 0) {
    remade = large_matrix(size(), size());
    arrowhead_about(shared_->values(), axis_, remade);
  }
  const Matrix& inner = remade.size() > 0 ? remade : vectors_;
  Matrix columns = large_matrix(size(), count + coordinates.cols());
  columns.leftCols(count) = inner.middleCols(first, count);
  lapack::gemm(Op::kPlain, Op::kPlain, 1, inner, coordinates, 0,
               columns.rightCols(coordinates.cols()));
  apply_outer(Op::kPlain, columns);
  return columns;
}

}  // namespace iqp
