#pragma once

#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// The inverse of W ↦ S·(P·XᵀX/2 + X·PᵀX/2 + P·ridge) with P = S·W, for a narrow X, a diagonal S and
// a definite ridge. Only the ridge acts on P = X·K with an antisymmetric K, since that changes no
// symmetric G.
class OverlapInverse {
 public:
  OverlapInverse(const Matrix& X, Vector scale, const Matrix& ridge);

  // Constrains column k of each solution to be orthogonal to the columns of normals[k], which must
  // outlive this.
  void hold(const std::vector<Matrix>& normals);
  Matrix solve(const Matrix& rhs) const;

 private:
  Matrix solve_freely(const Matrix& rhs) const;
  Vector along_normals(const Matrix& W) const;

  Vector scale_;
  // turn_ takes XᵀX/2 + ridge to the identity, and the ridge to diag(shares_).
  Matrix turn_, turned_X_;
  Vector shares_;
  std::vector<std::pair<Index, VectorView>> held_;  // a column, and a normal of it
  Matrix schur_factor_;
};

}  // namespace iqp
