#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// expm(R) for a symmetric R, of which the lower triangle is read.
class MatrixExponential {
 public:
  explicit MatrixExponential(Matrix R);

  // expm(exponent·R), exactly symmetric.
  Matrix power(double exponent) const;
  // The derivative along a symmetric change in R. It is its own adjoint.
  Matrix derivative(const Matrix& change) const;

 private:
  Matrix vectors_;
  Vector logs_;
  Matrix differences_;  // divided, of exp at the eigenvalues
};

// The R whose exponential is this symmetric matrix. An eigenvalue that is not clearly positive is
// taken to be `floor`, times the largest if that is below one.
Matrix matrix_logarithm(Matrix matrix, double floor);

}  // namespace iqp
