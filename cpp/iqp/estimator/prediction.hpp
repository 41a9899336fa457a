// Every pass over the decisions. The estimator sees only sums over them in a step, so that the
// decisions may be held by other processes.
#pragma once

#include <memory>

#include "iqp/linalg/types.hpp"

namespace iqp {

// What a prediction is held against, with a column for each of its decisions. With a precision for
// each variable, the misfit is ½·Σ precisions∘weights∘(predicted − cells)².
struct Targets {
  // `times` order the decisions. Without them, they are in order of time already.
  static std::shared_ptr<const Targets> of(Matrix cells, Matrix weights, Index block_count,
                                           const IndexVector& times = {}) {
    const Index count = cells.cols();
    const IndexVector numbers = index_range(0, count);
    IndexVector order = numbers, blocks(count);
    if (times.size() > 0)
      std::sort(order.begin(), order.end(), [&](Index a, Index b) { return times[a] < times[b]; });
    blocks(order) = ((numbers.array() + 1) * block_count - 1) / count;
    return std::make_shared<Targets>(
        Targets{std::move(cells), std::move(weights), numbers, blocks, count, block_count});
  }

  double cell_count() const { return (weights.array() > 0).count(); }

  Matrix cells, weights;
  // Each decision's number among them all, and that of its block of neighbours in time.
  IndexVector numbers, blocks;
  Index decision_count, block_count;

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.cells, self.weights, self.numbers, self.blocks, self.decision_count,
                    self.block_count);
  }
};
using TargetsPtr = std::shared_ptr<const Targets>;

// Sums over the decisions. J is the Jacobian of the cells in θ, s their slope in log μ, r their
// residuals, and W the precisions times the weights.
struct GaussNewtonSums {
  void operator+=(const GaussNewtonSums& other);

  double smoothing_bias = 0;  // sᵀWs
  Vector smoothing_scores;    // sᵀWr, for each block
  Vector smoothing_overlap;   // JᵀWs
  Matrix scores;              // JᵀWr, with a column for each block
  // JᵀWJ. Unless it is whole, this is an approximation for the map's `dense_count` leading
  // parameters; the map then makes one for the rest from `preconditioner`.
  Matrix normal;
  Vector preconditioner;

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.smoothing_bias, self.smoothing_scores, self.smoothing_overlap, self.scores,
                    self.normal, self.preconditioner);
  }
};

class Linearization {
 public:
  virtual ~Linearization() = default;

  // JᵀWJ times a step, where the matrix is not whole.
  virtual Vector normal_product(const Vector& step) const = 0;
  // For a matrix-free map: the gradient for random residuals, whose covariance is JᵀWJ.
  virtual Vector random_gradient(int /*seed*/) const { return {}; }

  GaussNewtonSums sums;
};

class Prediction;
// Null where a forward problem has no solution, or θ no model.
using PredictionPtr = std::shared_ptr<const Prediction>;

// Some of the decisions at one θ, smoothed by μ. It never changes.
class Prediction {
 public:
  Prediction(Vector at_theta, double at_mu, IndexVector numbers)
      : theta(std::move(at_theta)), mu(at_mu), decisions(std::move(numbers)) {}
  virtual ~Prediction() = default;

  // What would be observed, with a column for each decision.
  virtual const Matrix& cells() const = 0;
  // Of each variable's residuals, with their weights.
  const Vector& sums_of_squares(const TargetsPtr& targets) const {
    if (targets != summed_for_) std::tie(sums_, summed_for_) = std::pair(sum(targets), targets);
    return sums_;
  }
  // With `is_whole` the matrix is formed whatever its size.
  // Throws LostDefiniteness if a forward problem has no factor here. This must outlive the result.
  virtual std::unique_ptr<Linearization> linearize(const TargetsPtr& targets,
                                                   const Vector& precisions,
                                                   bool is_whole) const = 0;

  // The same decisions, or those in these ascending columns, solved again from where they are.
  PredictionPtr moved(const Vector& new_theta, double new_mu) const {
    return moved(new_theta, new_mu, index_range(0, decisions.size()));
  }
  virtual PredictionPtr moved(const Vector& new_theta, double new_mu,
                              const IndexVector& columns) const = 0;
  // Whether several threads may call `moved` and `cells` at once.
  virtual bool moves_concurrently() const { return false; }

  const Vector theta;
  const double mu;
  const IndexVector decisions;

 private:
  virtual Vector sum(const TargetsPtr& targets) const = 0;

  mutable TargetsPtr summed_for_;
  mutable Vector sums_;
};

// It must outlive its predictions, and serves one thread.
class Predictor {
 public:
  virtual ~Predictor() = default;

  // From a cold start. The decisions ascend.
  virtual PredictionPtr predict(const Vector& theta, double mu, IndexVector decisions) = 0;
};

inline void GaussNewtonSums::operator+=(const GaussNewtonSums& other) {
  smoothing_bias += other.smoothing_bias;
  smoothing_scores += other.smoothing_scores;
  smoothing_overlap += other.smoothing_overlap;
  scores += other.scores;
  normal += other.normal;
  preconditioner += other.preconditioner;
}

}  // namespace iqp
