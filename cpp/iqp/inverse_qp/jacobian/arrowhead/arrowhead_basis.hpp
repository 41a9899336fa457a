#pragma once

#include "iqp/inverse_qp/jacobian/arrowhead/arrowhead.hpp"
#include "iqp/inverse_qp/jacobian/arrowhead/eigenbasis.hpp"
#include "iqp/linalg/reflectors.hpp"

namespace iqp {

// Returns the arrowhead Uᵀ·diag(values)·U, with an ascending diagonal, and sets the orthogonal U
// whose first column is the unit vector `axis`.
Arrowhead arrowhead_about(const Vector& values, const Vector& axis, MatrixRef U);

// An orthogonal U with x0 along its first column and UᵀG0U an arrowhead, its diagonal ascending.
// U is kept as two factors, the outer being reflectors or a shared eigenbasis: forming it is a
// quarter of an eigendecomposition.
class ArrowheadBasis {
 public:
  ArrowheadBasis(MatrixView G0, VectorView x0);
  ArrowheadBasis(std::shared_ptr<const Eigenbasis> shared, VectorView x0);

  Index size() const { return arrowhead_.border.size() + 1; }
  const Arrowhead& arrowhead() const { return arrowhead_; }
  // x0 = signed_length·U·e
  double signed_length() const { return signed_length_; }

  // With a shared eigenbasis the inner factor is cheap to make again, so it need not be held.
  void release_inner_factor();

  // Forms U.
  Matrix matrix() && {
    form_explicitly();
    return std::move(vectors_);
  }

  // Uᵀ·columns
  Matrix rotate(MatrixView columns);
  Matrix rotate_sparse(const SparseMatrix& columns);
  // [U(:, first : first + count), U·coordinates]
  Matrix restore(Index first, Index count, MatrixView coordinates) const;

 private:
  void apply_outer(lapack::Op op, MatrixRef columns) const;
  void form_explicitly();

  std::shared_ptr<const Eigenbasis> shared_;
  Vector axis_;  // x0's direction in the shared eigenbasis
  Reflectors reflectors_;
  Matrix vectors_;
  Arrowhead arrowhead_;
  double signed_length_ = 0;
  bool is_explicit_ = false;
};

}  // namespace iqp
