#include "iqp/linalg/matrix_exponential.hpp"

#include <cmath>

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

MatrixExponential::MatrixExponential(Matrix R)
    : vectors_(std::move(R)), logs_(eigendecompose(vectors_)) {}

Matrix MatrixExponential::power(double exponent) const {
  return lapack::squared(vectors_ * (exponent / 2 * logs_).array().exp().matrix().asDiagonal());
}

// Daleckii and Krein's formula: in the eigenbasis, the divided differences of exp.
Matrix MatrixExponential::derivative(const Matrix& change) const {
  if (logs_.size() == 1) return std::exp(logs_[0]) * change;
  Matrix turned = lapack::congruent(Op::kTransposed, vectors_, change);
  for (Index j = 0; j < turned.cols(); ++j) {
    for (Index i = 0; i <= j; ++i) {
      const double gap = logs_[j] - logs_[i];
      turned(j, i) = turned(i, j) *= std::exp(logs_[i]) * (gap > 0 ? std::expm1(gap) / gap : 1);
    }
  }
  return lapack::congruent(Op::kPlain, vectors_, turned);
}

Matrix matrix_logarithm(Matrix matrix, double floor) {
  constexpr double kRounding = 1e-14;
  const Vector values = eigendecompose(matrix);
  const double largest = values.maxCoeff();
  if (largest > 0) floor *= std::min(largest, 1.0);
  const Vector logs =
      (values.array() > kRounding * std::abs(largest)).select(values, floor).array().log();
  return lapack::congruent(Op::kPlain, matrix, Matrix(logs.asDiagonal()));
}

}  // namespace iqp
