#include "iqp/inverse_qp/jacobian/arrowhead/block_arrowhead.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/inverse_qp/jacobian/quadrature.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

BlockArrowhead::BlockArrowhead(MatrixView G0, const Matrix& X) : width_(X.cols()), basis_(G0) {
  Matrix span = X;
  lapack::orthonormalize(span);
  // Decouple X's span from the rest, and move its eigenvalues below all others.
  Matrix image = lapack::product(Op::kPlain, Op::kPlain, G0, span);
  Matrix corner = lapack::product(Op::kTransposed, Op::kPlain, span, image);
  corner.diagonal().array() -= 2 * G0.norm() + kTinySize;
  lapack::gemm(Op::kPlain, Op::kPlain, 0.5, span, corner, -1, image);
  lapack::syr2k(image, span, basis_);
  diagonal_ = eigendecompose(basis_).tail(X.rows() - width_);
  basis_.leftCols(width_) = span;
  X_coordinates_ = lapack::product(Op::kTransposed, Op::kPlain, span, X);
  first_columns_ = lapack::product(Op::kTransposed, Op::kPlain, basis_,
                                   lapack::product(Op::kPlain, Op::kPlain, G0, span));
}

// A lower bound on every |eigenvalue| of M, from its inverse.
double BlockArrowhead::spectral_gap(const Matrix& corner, const Matrix& border) const {
  const double nearest = diagonal_.cwiseAbs().minCoeff();
  constexpr double kGapRounding = 1e-12;  // of the terms that bound the spectrum's gap
  if (!(nearest > kGapRounding * corner.norm())) return 0;
  const Matrix ratios = border.array().colwise() / diagonal_.array();
  Matrix schur = corner;
  lapack::gemm(Op::kTransposed, Op::kPlain, -1, border, ratios, 1, schur);
  const double pivot = eigendecompose(schur).cwiseAbs().minCoeff() -
                       kGapRounding * (corner.norm() + border.norm() * ratios.norm());
  return pivot > 0 ? 1 / (1 / nearest + (1 + ratios.squaredNorm()) / pivot) : 0;
}

// Π(M) − M = M·(sign M − I)/2, and sign M = Σ ω·Re (M − it)⁻¹.
Matrix BlockArrowhead::lift(const Matrix& Z) const {
  constexpr double kAccuracy = 1e-14;
  const Index r = width_, m = diagonal_.size();
  const Matrix scaled_duals =
      lapack::product(Op::kTransposed, Op::kPlain, basis_,
                      lapack::product(Op::kPlain, Op::kTransposed, Z, X_coordinates_));
  const Matrix corner = first_columns_.topRows(r) -
                        (scaled_duals.topRows(r) + scaled_duals.topRows(r).transpose()) / 2;
  const Matrix border = first_columns_.bottomRows(m) - scaled_duals.bottomRows(m) / 2;
  const double radius = std::max(corner.norm(), diagonal_.cwiseAbs().maxCoeff()) + border.norm();
  if (!(radius > 0 && std::isfinite(radius))) return 0 * Z;
  const Quadrature rule =
      inverse_sqrt_rule(std::max(kAccuracy, spectral_gap(corner, border) / radius), 1, kAccuracy);

  // Complex matrices are held as [real imag], and inverted as real ones of twice the order.
  Matrix sign = Matrix::Zero(r + m, r), resolved(m, 2 * r), system(2 * r, 2 * r), inverse(2 * r, r);
  for (Index k = 0; k < rule.nodes.size(); ++k) {
    const double t = radius * rule.nodes[k], weight = radius * rule.weights[k];
    const Vector squares = (diagonal_.array().square() + t * t).inverse();
    for (Index j = 0; j < r; ++j) {
      resolved.col(j) = border.col(j).cwiseProduct(squares).cwiseProduct(diagonal_);
      resolved.col(r + j) = t * border.col(j).cwiseProduct(squares);
    }
    lapack::gemm(Op::kTransposed, Op::kPlain, -1, border, resolved, 0, system.topRows(r));
    for (Index j = 0; j < r; ++j) {
      system(j, r + j) -= t;
      for (Index i = 0; i < r; ++i) {
        system(r + i, r + j) = system(i, j) += corner(i, j);
        system(r + i, j) = -system(i, r + j);
      }
    }
    inverse.setIdentity();  // becomes [real; −imag] of the Schur complement's inverse
    if (!lapack::lu_solve(system, inverse)) continue;
    sign.topRows(r) += weight * inverse.topRows(r);
    lapack::gemm(Op::kPlain, Op::kPlain, -weight, resolved, inverse, 1, sign.bottomRows(m));
  }
  sign.diagonal().array() -= 1;

  Matrix lifted(r + m, r);
  lapack::gemm(Op::kPlain, Op::kPlain, 1, corner, sign.topRows(r), 0, lifted.topRows(r));
  lapack::gemm(Op::kTransposed, Op::kPlain, 1, border, sign.bottomRows(m), 1, lifted.topRows(r));
  for (Index j = 0; j < r; ++j) lifted.col(j).tail(m) = sign.col(j).tail(m).cwiseProduct(diagonal_);
  lapack::gemm(Op::kPlain, Op::kPlain, 1, border, sign.topRows(r), 1, lifted.bottomRows(m));
  return lapack::product(Op::kPlain, Op::kPlain, basis_,
                         lapack::product(Op::kPlain, Op::kPlain, lifted, X_coordinates_ / 2));
}

}  // namespace iqp
