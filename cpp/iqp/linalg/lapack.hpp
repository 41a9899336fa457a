// BLAS and LAPACK through function pointers that the host supplies; nothing is linked.
// Symmetric and triangular arguments use the lower triangle.
#pragma once

#include <functional>
#include <string>

#include "iqp/linalg/types.hpp"

namespace iqp::lapack {

// Gets a routine's name and C signature, and returns its address or throws.
using Resolver = std::function<void*(const std::string& name, const std::string& signature)>;
void bind(const Resolver& resolve);

enum class Op : char { kPlain = 'N', kTransposed = 'T' };

void gemv(Op op, double alpha, MatrixView a, VectorView x, double beta, VectorRef y);
void symv(MatrixView a, VectorView x, VectorRef y);
void gemm(Op op_a, Op op_b, double alpha, MatrixView a, MatrixView b, double beta, MatrixRef c);
// c = alpha op(a) op(a)ᵀ + beta c
void syrk(Op op, MatrixView a, double beta, MatrixRef c, double alpha = 1);
// c += a bᵀ + b aᵀ
void syr2k(MatrixView a, MatrixView b, MatrixRef c);
// x = op(lower)⁻¹x
void trsv(Op op, MatrixView lower, VectorRef x);
// b = b op(lower)⁻¹
void trsm_right(Op op, MatrixView lower, MatrixRef b);

// False when the matrix is not positive definite.
bool cholesky(MatrixRef a);
void cholesky_solve(MatrixView factor, VectorRef x);
// The inverse replaces the factor.
void cholesky_inverse(MatrixRef factor);

// b = a⁻¹b, with a overwritten. False when a is singular.
bool lu_solve(MatrixRef a, MatrixRef b);

void sytrd(MatrixRef a, VectorRef diagonal, VectorRef subdiagonal, VectorRef tau);
// Eigenvalues replace the diagonal, in ascending order.
void stedc(VectorRef diagonal, VectorRef subdiagonal, MatrixRef vectors);

// Eigenvectors replace the matrix; the eigenvalues are returned in ascending order.
Vector syevd(MatrixRef a);
// Returns the eigenvalues alone, in ascending order. The matrix is overwritten.
Vector eigenvalues(MatrixRef a);
// The Q of a thin QR factor replaces the matrix, which must not be wider than tall.
void orthonormalize(MatrixRef a);

// The lower Cholesky factor of aᵀa, by QR and so without squaring a's condition number. The signs
// of its columns are arbitrary, and a is overwritten.
Matrix gram_factor(MatrixRef a);

// Eigen's own dense products are slow to compile, and do not use the processor's widest registers.
Matrix product(Op op_a, Op op_b, MatrixView a, MatrixView b);
Vector product(Op op, MatrixView a, VectorView x);
// op(outer)·middle·op(outer)ᵀ
Matrix congruent(Op op, MatrixView outer, MatrixView middle);

// half·halfᵀ, exactly symmetric.
Matrix squared(MatrixView half);

}  // namespace iqp::lapack
