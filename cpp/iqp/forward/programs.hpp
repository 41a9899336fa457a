#pragma once

#include <optional>

#include "iqp/linalg/sparse_cholesky.hpp"

namespace iqp {

// A sparse QP for each decision, as the lower triangle of one symmetric matrix:
//
//       ⎡ G           ⎤  y          min ½yᵀGy + costᵀy
//   M = ⎢ A   0       ⎥  rows       A·y + b is zero in the first rows, and not negative in the rest
//       ⎢ C   0  0    ⎥  seen       C·y + d is what is observed
//       ⎣ cost b  d 0 ⎦  one
//
// An entry is a sum of terms, each times one of the coefficients that a model sets.
struct Programs {
  struct Sizes {
    Index variables, equalities, rows, seen;

    Index system() const { return variables + rows; }
    Index one() const { return system() + seen; }
  };
  // The first terms have a value for each decision, and the others one for all.
  struct Terms {
    IndexVector entries, coefficients;
    Matrix own;
    Vector shared;
  };

  // The entries are sorted by rows, and hold the diagonal for y and the rows. The solver works in
  // y − origin.
  Programs(Sizes sizes, IndexVector rows, IndexVector columns, Terms terms, Vector origin);

  Index count() const { return terms.own.cols(); }
  // Where the entries of this row begin.
  Index first_entry(Index row) const;

  const Sizes sizes;
  const IndexVector rows, columns;
  const Terms terms;
  const Vector origin;

  // The system of y and the rows: its order, its upper triangle in that order, and each entry's
  // place among that triangle's values.
  std::optional<SparseOrdering> ordering;
  SparseMatrix pattern;
  IndexVector slots;
};

}  // namespace iqp
