#include "iqp/conic/gap/kronecker.hpp"

#include <cmath>

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

KroneckerPreconditioner::KroneckerPreconditioner(const Design& design, Matrix curvature,
                                                 const Vector& V)
    : design_(design) {
  const Index n = design.size(), d = design.phi.rows();
  Matrix scatter = Matrix::Identity(d, d);
  if (curvature.size() == 0) {
    curvature.setIdentity(n, n);
  } else {
    lapack::syrk(Op::kPlain, design.phi, 0, scatter);
    for (Index j = 0; j < n; ++j)
      curvature.col(j).array() *= design.scale[j] * design.scale.array();
    // The prior's identity has no Kronecker form beside the data's, so each factor takes a share of
    // it.
    const double balance = std::sqrt((curvature.trace() / n + kTinySize) / (scatter.trace() / d));
    constexpr double kTraceRidge = 1e-13;  // keeps both factors definite
    curvature.diagonal().array() += balance + kTraceRidge * curvature.trace();
    scatter.diagonal().array() += 1 / balance + kTraceRidge * scatter.trace();
  }

  rest_factor_ = scatter.bottomRightCorner(d - n, d - n);
  is_factored_ = lapack::cholesky(rest_factor_) && lapack::cholesky(curvature);
  if (!is_factored_) return;
  regression_ = scatter.bottomLeftCorner(d - n, n).transpose();
  lapack::trsm_right(Op::kTransposed, rest_factor_, regression_);
  Matrix residual = scatter.topLeftCorner(n, n).selfadjointView<Eigen::Lower>();
  lapack::gemm(Op::kPlain, Op::kTransposed, -1, regression_, regression_, 1, residual);
  lapack::trsm_right(Op::kPlain, rest_factor_, regression_);

  Matrix whitener = Matrix::Identity(n, n);
  lapack::trsm_right(Op::kTransposed, curvature, whitener);
  Matrix vectors = lapack::congruent(Op::kTransposed, whitener, residual);
  Matrix dense_V = Matrix::Zero(n, n);
  // No basis diagonalises both. That of S + V² does so for each where it outweighs the other.
  if (V.size() > 0) {
    design.map.unpack(V, dense_V);
    lapack::syrk(Op::kPlain, lapack::congruent(Op::kTransposed, whitener, dense_V), 1, vectors);
  }
  is_factored_ = vectors.allFinite();
  if (!is_factored_) return;
  values_ = eigendecompose(vectors);
  basis_ = lapack::product(Op::kPlain, Op::kPlain, whitener, vectors);
  cone_diagonal_.setZero(n);
  if (V.size() > 0) {
    const auto diagonal_in_basis = [&](const Matrix& matrix) -> Vector {
      return lapack::product(Op::kPlain, Op::kPlain, matrix, basis_)
          .cwiseProduct(basis_)
          .colwise()
          .sum();
    };
    values_ = diagonal_in_basis(residual);
    cone_diagonal_ = diagonal_in_basis(dense_V);
  }
  constexpr double kResolved = 1e-15;  // smaller eigenvalues are rounding error
  values_ = values_.cwiseMax(kResolved * values_.maxCoeff());
}

Vector KroneckerPreconditioner::apply(const Vector& residual) const {
  const Index n = design_.size();
  Matrix whole = design_.expand(residual);
  auto G = whole.leftCols(n), C = whole.rightCols(whole.cols() - n);
  lapack::gemm(Op::kPlain, Op::kTransposed, -1, C, regression_, 1, G);

  const Matrix turned = lapack::congruent(Op::kTransposed, basis_, G);
  Matrix solved(n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i)
      solved(i, j) = (turned(i, j) + turned(j, i)) /
                     (values_[i] + values_[j] + 2 * cone_diagonal_[i] * cone_diagonal_[j]);
  }
  G = lapack::congruent(Op::kPlain, basis_, solved);

  lapack::gemm(Op::kPlain, Op::kPlain, 1, basis_,
               lapack::product(Op::kTransposed, Op::kPlain, basis_, C), 0, C);
  lapack::trsm_right(Op::kTransposed, rest_factor_, C);
  lapack::trsm_right(Op::kPlain, rest_factor_, C);
  lapack::gemm(Op::kPlain, Op::kPlain, -1, G, regression_, 1, C);
  return design_.contract(whole);
}

}  // namespace iqp
