// Dense algebra on a batch of square matrices of one order. A batch has a row for each matrix, with
// its entries column by column, so that each matrix has a vector lane. A batch of one goes to
// LAPACK, and may be of any order.
#pragma once

#include "iqp/linalg/lapack.hpp"

namespace iqp::batched {

using Batch = Matrix;

// Beyond kLargestOrder, LAPACK is faster than the lanes. A batch of kMostMatrices stays in the
// cache.
constexpr Index kLargestOrder = 16, kMostMatrices = 64;

Index order(const Batch& a);
// Views the diagonals, with a row for each matrix. Eigenvalues and scales have that shape too.
template <typename AnyBatch>
auto diagonals(AnyBatch& a) {
  using Stride = Eigen::OuterStride<>;
  return Eigen::Map<AnyBatch, 0, Stride>(a.data(), a.rows(), order(a),
                                         Stride(a.rows() * (order(a) + 1)));
}
Batch identity(Index count, Index order);
// a·diag(scales), and diag(scales)·a·diag(scales).
Batch scaled_columns(Batch a, const Matrix& scales);
Batch scaled_on_both_sides(Batch a, const Matrix& scales);
// (a + aᵀ)/2
Batch symmetric_part(const Batch& a);

Batch product(lapack::Op op_a, lapack::Op op_b, const Batch& a, const Batch& b);
// op(outer)·middle·op(outer)ᵀ for a symmetric middle, and half·halfᵀ.
Batch congruent(lapack::Op op, const Batch& outer, const Batch& middle);
Batch squared(const Batch& half);

// The lower factors replace the matrices. False when any is not positive definite.
bool cholesky(Batch& a);
// b = b·lower⁻ᵀ
void solve_right(const Batch& lower, Batch& b);
// Eigenvectors replace the matrices. The eigenvalues are in no order.
Matrix eigendecompose(Batch& a);
// Returns the least eigenvalue of any of the matrices.
double least_eigenvalue(Batch a);

}  // namespace iqp::batched
