#include "iqp/fit/kronecker.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

KroneckerPreconditioner::KroneckerPreconditioner(const Design& design, Matrix curvature)
    : design_(design) {
  const Index n = design.size(), d = design.phi.rows();
  Matrix scatter = Matrix::Zero(d, d);
  lapack::syrk(Op::kPlain, design.phi, 0, scatter);
  for (Index j = 0; j < n; ++j) curvature.col(j).array() *= design.scale[j] * design.scale.array();
  // The prior's identity has no Kronecker form beside the data's, so each factor takes a share of
  // it.
  const double balance = std::sqrt((curvature.trace() / n + 1e-100) / (scatter.trace() / d));
  curvature.diagonal().array() += balance + 1e-13 * curvature.trace();
  scatter.diagonal().array() += 1 / balance + 1e-13 * scatter.trace();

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
  Matrix vectors = lapack::product(Op::kTransposed, Op::kPlain, whitener,
                                   lapack::product(Op::kPlain, Op::kPlain, residual, whitener));
  values_ = lapack::eigendecompose(vectors);
  values_ = values_.cwiseMax(1e-15 * values_[n - 1]);
  basis_ = lapack::product(Op::kPlain, Op::kPlain, whitener, vectors);
}

Vector KroneckerPreconditioner::apply(const Vector& residual) const {
  const Index n = design_.size();
  Matrix whole = design_.expand(residual);
  auto G = whole.leftCols(n), C = whole.rightCols(whole.cols() - n);
  lapack::gemm(Op::kPlain, Op::kTransposed, -1, C, regression_, 1, G);

  const Matrix turned = lapack::product(Op::kTransposed, Op::kPlain, basis_,
                                        lapack::product(Op::kPlain, Op::kPlain, G, basis_));
  Matrix solved(n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i)
      solved(i, j) = (turned(i, j) + turned(j, i)) / (values_[i] + values_[j]);
  }
  lapack::gemm(Op::kPlain, Op::kTransposed, 1,
               lapack::product(Op::kPlain, Op::kPlain, basis_, solved), basis_, 0, G);

  lapack::gemm(Op::kPlain, Op::kPlain, 1, basis_,
               lapack::product(Op::kTransposed, Op::kPlain, basis_, C), 0, C);
  lapack::trsm_right(Op::kTransposed, rest_factor_, C);
  lapack::trsm_right(Op::kPlain, rest_factor_, C);
  lapack::gemm(Op::kPlain, Op::kPlain, -1, G, regression_, 1, C);
  return design_.contract(whole);
}

}  // namespace iqp
