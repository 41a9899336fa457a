#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// M = G0 − (Z·Xᵀ + X·Zᵀ)/2 for a narrow X. In a basis that begins with X's columns, M is
// [corner borderᵀ; border diag(d)], and only the corner and the border depend on Z.
class BlockArrowhead {
 public:
  // Costs one eigendecomposition.
  BlockArrowhead(MatrixView G0, const Matrix& X);

  // (Π(M) − M)·X, by a sum of resolvents that cost O(n·width²) each.
  Matrix lift(const Matrix& Z) const;

 private:
  double spectral_gap(const Matrix& corner, const Matrix& border) const;

  Index width_;
  Matrix basis_, X_coordinates_, first_columns_;
  Vector diagonal_;
};

}  // namespace iqp
