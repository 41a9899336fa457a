// Seeded data, and the smoothed projection by a full eigendecomposition.
#pragma once

#include <doctest/doctest.h>

#include <random>

#include "iqp/linalg/lapack.hpp"

namespace iqp::testing {

class Random {
 public:
  Matrix matrix(Index rows, Index cols) {
    Matrix entries(rows, cols);
    for (double& entry : entries.reshaped()) entry = normal_(engine_);
    return entries;
  }
  Vector vector(Index n) { return matrix(n, 1); }
  Matrix with_spectrum(const Vector& values) {
    Matrix basis = matrix(values.size(), values.size());
    lapack::orthonormalize(basis);
    const Matrix product = basis * values.asDiagonal() * basis.transpose();
    return (product + product.transpose()) / 2;
  }

 private:
  std::mt19937 engine_{7};
  std::normal_distribution<double> normal_;
};

inline double relative_error(const Matrix& actual, const Matrix& expected) {
  return (actual - expected).norm() / expected.norm();
}

class ExactProjection {
 public:
  ExactProjection(const Matrix& G0, const Vector& x0, const Vector& z, double smoothing)
      : x0_(x0), smoothing_(smoothing), vectors_(G0 - B(z)) {
    values_ = lapack::syevd(vectors_);
    roots_ = (values_.array().square() + smoothing * smoothing).sqrt();
  }

  double radius() const { return roots_.maxCoeff(); }
  Matrix matrix() const { return function((values_ + roots_) / 2); }
  Vector gradient() const { return matrix() * x0_; }
  Vector gradient_by_smoothing() const {
    return function(smoothing_ / 2 * roots_.cwiseInverse()) * x0_;
  }
  Vector jacobian(const Vector& direction) const {
    Matrix change = vectors_.transpose() * B(direction) * vectors_;
    for (Index j = 0; j < change.cols(); ++j) {
      change.col(j).array() *= 1 + (values_.array() + values_[j]) / (roots_.array() + roots_[j]);
    }
    return direction + vectors_ * change * vectors_.transpose() * x0_ / 2;
  }

 private:
  Matrix B(const Vector& z) const { return (z * x0_.transpose() + x0_ * z.transpose()) / 2; }
  Matrix function(const Vector& values) const {
    return vectors_ * values.asDiagonal() * vectors_.transpose();
  }

  Vector x0_;
  double smoothing_;
  Matrix vectors_;
  Vector values_, roots_;
};

}  // namespace iqp::testing
