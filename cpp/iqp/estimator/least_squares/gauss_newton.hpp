#pragma once

#include "iqp/estimator/problem_map.hpp"
#include "iqp/linalg/conjugate_directions.hpp"

namespace iqp {

inline Vector with_mu(double for_mu, const Vector& for_theta) {
  return (Vector(1 + for_theta.size()) << for_mu, for_theta).finished();
}

// The quadratic model of ½·Σ weights∘(predicted − observed)² + ½·(the map's penalty). Its unknowns
// are log μ and then θ, and so are the entries of every vector here. A prior adds its precisions.
class GaussNewton {
 public:
  // `weight` multiplies the linearization's sums. The map, the resources and the prediction that
  // was linearized must outlive this.
  GaussNewton(const ProblemMap& map, const Vector& theta,
              std::shared_ptr<const Linearization> linearization, double weight,
              std::optional<Penalty> penalty, const Resources& resources);
  // See Prediction::linearize.
  GaussNewton(const ProblemMap& map, const Prediction& at, const TargetsPtr& targets,
              const Vector& precisions, bool is_whole, const Resources& resources)
      : GaussNewton(map, at.theta,
                    at.linearize(targets, precisions, is_whole || map.dense_count() == map.count()),
                    1, map.penalty(at.theta), resources) {}

  const Linearization& linearization() const { return *linearization_; }
  const Vector& gradient() const { return gradient_; }
  // Over the dense unknowns: with the penalty, and the penalty's alone, which may be empty.
  const Matrix& matrix() const { return matrix_; }
  const Matrix& penalty_matrix() const { return penalty_matrix_; }
  const std::optional<Penalty>& penalty() const { return penalty_; }
  // Over θ, where no matrix is formed.
  const std::optional<BlockDiagonal>& blocks() const { return blocks_; }
  // About the χ² of the smoothed decisions against the sharp ones.
  double smoothing_bias() const { return matrix_(0, 0); }

  // Returns each parameter's effective degrees of freedom, from 0 to 1, under these precisions.
  Vector freedom(const Vector& prior, double for_mu) const;
  // A column for each block of the targets: its part of the gradient in θ. A single block has none.
  Matrix block_scores() const;

  // With the whole matrix, whether that is formed or not.
  Vector product(const Vector& step) const;
  // Solves with the matrix plus this diagonal, and with that multiple of the map's boundary metric.
  ConjugateDirections solver(const Vector& diagonal, double damping = 0) const;

 private:
  void add_penalty();
  Matrix factor(const Vector& precisions, double damping) const;

  const ProblemMap& map_;
  const Vector& theta_;
  const Resources& resources_;
  const std::shared_ptr<const Linearization> linearization_;
  const double weight_;
  const std::optional<Penalty> penalty_;
  Vector gradient_;
  Matrix matrix_, penalty_matrix_;
  std::vector<Spectrum> spectra_;
  std::optional<BlockDiagonal> blocks_;
};

}  // namespace iqp
