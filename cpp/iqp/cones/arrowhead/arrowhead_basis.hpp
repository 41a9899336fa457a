#pragma once

#include <vector>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

// The symmetric matrix [corner borderᵀ; border diag(diagonal)].
struct Arrowhead {
  double corner = 0;
  Vector border;
  Vector diagonal;

  Vector first_column() const {
    Vector column(border.size() + 1);
    column[0] = corner;
    column.tail(border.size()) = border;
    return column;
  }
};

// An orthogonal U with x0 along its first column and UᵀG0U an arrowhead, its diagonal ascending.
// U is kept as reflectors times eigenvectors: forming it is a quarter of an eigendecomposition.
class ArrowheadBasis {
 public:
  ArrowheadBasis(MatrixView G0, VectorView x0);

  Index size() const { return vectors_.rows(); }
  const Arrowhead& arrowhead() const { return arrowhead_; }
  // x0 = signed_length·U·e
  double signed_length() const { return signed_length_; }

  // U itself.
  Matrix matrix() && {
    form_explicitly();
    return std::move(vectors_);
  }

  // Uᵀ·columns
  Matrix rotate(Matrix columns);
  Matrix rotate_sparse(const SparseMatrix& columns);
  // [U(:, first : first + count), U·coordinates]
  Matrix restore(Index first, Index count, MatrixView coordinates) const;

 private:
  // Reflectors start, start + 1, … multiply to I − V·lower⁻ᵀ·Vᵀ.
  struct Block {
    Index start;
    Matrix lower;
  };

  void group_reflectors(const Vector& tau);
  MatrixView block_vectors(Index start, Index width) const;
  void reflect(lapack::Op op, MatrixRef columns) const;
  void form_explicitly();

  Matrix reflectors_;
  std::vector<Block> blocks_;
  Matrix vectors_;
  Arrowhead arrowhead_;
  double signed_length_ = 0;
};

}  // namespace iqp
