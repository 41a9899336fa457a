// The quadratic model of a prediction's misfit.
#pragma once

#include <optional>

#include "iqp/learn/problem_map.hpp"

namespace iqp {

// Of ½·Σ weights∘(seen − observed)² + ½·(the map's penalty), to which a prior adds its
// precisions.
class GaussNewton {
 public:
  // With `is_whole` the matrix is formed whatever its size.
  GaussNewton(ProblemMap& map, const Prediction& at, const Matrix& residuals, const Matrix& weights,
              bool is_whole, const Resources& resources);

  const Vector& gradient() const { return gradient_; }
  // For each parameter, how much of what is known of it comes from the data, from 0 to 1.
  Vector told(const Vector& precisions) const;
  // For the right-hand side `pull`, with the damping in proportion to `metric`.
  Vector step(const Vector& pull, const Vector& precisions, double damping, const Vector& metric,
              int& products) const;
  // Columns whose outer products sum to the covariance of θ. With `block_count` above one, errors
  // may linger within that many blocks of neighbouring decisions. The matrix must be whole.
  Matrix covariance_root(const Vector& precisions, Index block_count, double cell_count) const;

 private:
  Matrix factor(const Vector& precisions, double damping) const;

  const ProblemMap& map_;
  const Stopwatch& clock_;
  const Index decision_count_;
  Vector gradient_;
  Matrix matrix_, penalty_matrix_;
  std::optional<Spectrum> spectrum_;
};

}  // namespace iqp
