#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// Diagonalises a tridiagonal matrix by divide and conquer, as lapack::stedc does. LAPACK solves its
// secular equations without vector instructions, and so takes about twice as long. The subdiagonal
// has the diagonal's length, and ends in a zero.
void diagonalize_tridiagonal(VectorRef diagonal, VectorRef subdiagonal, MatrixRef vectors);

// Eigenvectors replace the matrix, of which the lower triangle is read. The eigenvalues ascend.
Vector eigendecompose(MatrixRef a);

}  // namespace iqp
