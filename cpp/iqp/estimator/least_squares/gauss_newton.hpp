#pragma once

#include "iqp/estimator/problem_map.hpp"
#include "iqp/linalg/conjugate_directions.hpp"

namespace iqp {

// The quadratic model of ½·Σ weights∘(predicted − observed)² + ½·(the map's penalty). Its unknowns
// are log μ and then θ, and so are the entries of every vector here. A prior adds its precisions.
class GaussNewton {
 public:
  // See Prediction::linearize. The map, the prediction and the resources must outlive this.
  GaussNewton(const ProblemMap& map, const Prediction& at, const TargetsPtr& targets,
              const Vector& precisions, bool is_whole, const Resources& resources);

  const Linearization& slopes() const { return *slopes_; }
  const Vector& gradient() const { return gradient_; }
  // Over the dense unknowns: with the penalty, and the penalty's alone, which may be empty.
  const Matrix& matrix() const { return matrix_; }
  const Matrix& penalty_matrix() const { return penalty_matrix_; }
  const std::optional<Penalty>& penalty() const { return penalty_; }
  // Over θ, where no matrix is formed.
  const std::optional<BlockDiagonal>& blocks() const { return blocks_; }
  // About the χ² of the smoothed decisions against the sharp ones.
  double smoothing_bias() const { return matrix_(0, 0); }

  struct Freedom {
    Vector shares;  // each unknown's effective degrees of freedom, from 0 to 1
    // How many times the variance of the gradient exceeds that for independent errors.
    double overdispersion = 1;
  };
  // The last is judged by the targets' blocks, if there are several.
  Freedom freedom(const Vector& precisions) const;
  // A column for each of those: its part of the gradient in θ. A single block has none.
  Matrix block_scores() const;

  // Where the objective's scale is free, shrinking it is the same as raising μ. Later steps then
  // leave that scale alone.
  void hold_free_scale(const Vector& precisions);
  // With the whole matrix, whether that is formed or not.
  Vector product(const Vector& step) const;
  // Solves with the matrix plus this diagonal, and with that multiple of the map's boundary metric.
  ConjugateDirections solver(const Vector& diagonal, double damping = 0) const;

 private:
  void add_penalty();
  Matrix factor(const Vector& precisions, double damping) const;

  const ProblemMap& map_;
  const Prediction& at_;
  const Resources& resources_;
  const std::unique_ptr<Linearization> slopes_;
  const std::optional<Penalty> penalty_;
  Vector gradient_;
  Matrix matrix_, penalty_matrix_;
  std::optional<Spectrum> spectrum_;
  std::optional<BlockDiagonal> blocks_;
};

}  // namespace iqp
