// Passes over dense symmetric matrices that NumPy could only make with n×n temporaries.
#pragma once

#include <optional>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

struct SymmetryReport {
  double largest_below = 0;  // largest magnitude strictly below the diagonal
  double largest_above = 0;
  double largest_gap = 0;  // largest |a_ij − a_ji|
  bool finite = true;
};

// out = (a + aᵀ)/2
SymmetryReport symmetrize(MatrixView a, MatrixRef out);

// out = base + half·halfᵀ + left·rightᵀ + right·leftᵀ, exactly symmetric. No base means zero.
void assemble(const std::optional<MatrixView>& base, MatrixView half, MatrixView left,
              MatrixView right, MatrixRef out);

// lapack::congruent for a square outer and a symmetric middle, with fewer flops if they are large.
Matrix symmetric_congruent(lapack::Op op, MatrixView outer, MatrixView middle);

void copy_lower(MatrixView from, MatrixRef to);
void mirror_lower(MatrixRef a);

// Factors a matrix that is positive definite but for rounding, with its diagonal raised as little
// as needed. The factor serves as a preconditioner. False if no ridge is enough.
bool cholesky_with_ridge(MatrixRef a);

}  // namespace iqp
