#pragma once

#include <vector>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

// The orthogonal Q that makes Qᵀ·a·Q tridiagonal and leaves the first axis alone.
class Reflectors {
 public:
  Reflectors() = default;  // the identity
  // Only the lower triangle is read. The subdiagonal gets the diagonal's length, and ends in a
  // zero.
  Reflectors(Matrix a, Vector& diagonal, Vector& subdiagonal);

  // columns = op(Q)·columns, which may lack their first row.
  void apply(lapack::Op op, MatrixRef columns) const;

 private:
  // Reflectors start, start + 1, … multiply to I − V·lower⁻ᵀ·Vᵀ.
  struct Block {
    Index start;
    Matrix lower;
  };

  void group(const Vector& tau);
  MatrixView block_vectors(Index start, Index width) const;

  Matrix vectors_;
  std::vector<Block> blocks_;
};

}  // namespace iqp
