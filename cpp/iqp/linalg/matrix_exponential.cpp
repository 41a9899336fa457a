#include "iqp/linalg/matrix_exponential.hpp"

#include <cmath>

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

MatrixExponential::MatrixExponential(Matrix R)
    : vectors_(std::move(R)), logs_(eigendecompose(vectors_)), differences_(vectors_) {
  for (Index j = 0; j < logs_.size(); ++j) {
    for (Index i = 0; i <= j; ++i) {
      const double gap = logs_[j] - logs_[i];
      differences_(j, i) = differences_(i, j) =
          std::exp(logs_[i]) * (gap > 0 ? std::expm1(gap) / gap : 1);
    }
  }
}

Matrix MatrixExponential::power(double exponent) const {
  return lapack::squared(vectors_ * (exponent / 2 * logs_).array().exp().matrix().asDiagonal());
}

// Daleckii and Krein's formula.
Matrix MatrixExponential::derivative(const Matrix& change) const {
  Matrix rotated = lapack::congruent(Op::kTransposed, vectors_, change);
  rotated.array() *= differences_.array();
  return lapack::congruent(Op::kPlain, vectors_, rotated);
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
