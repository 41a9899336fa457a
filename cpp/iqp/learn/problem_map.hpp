// From parameters θ to decisions. This is all that the estimator knows of a model.
#pragma once

#include <optional>

#include "iqp/forward/central_path.hpp"
#include "iqp/learn/block_diagonal.hpp"

namespace iqp {

// The forward problems of one θ. The maker owns their data.
struct ForwardProblems {
  Vector theta;
  SystemMaker make_system;
};

// Some of their decisions, smoothed by μ. Each matrix has a column for each of those.
struct Prediction {
  ForwardProblems problems;
  double mu;
  IndexVector decisions;
  PathPoints path;
  Matrix cells;  // what would be observed

  const Vector& theta() const { return problems.theta; }
};

// Nothing where a forward problem has no solution.
std::optional<Prediction> predict(ForwardProblems problems, double mu, IndexVector decisions,
                                  const Resources& resources);
// The same for the decisions of a prediction nearby, from which it starts.
std::optional<Prediction> predict(ForwardProblems problems, double mu, const Prediction& near,
                                  const Resources& resources);
// These columns of a prediction.
Prediction part_of(const Prediction& whole, const IndexVector& columns);

// An approximation of the Gauss–Newton matrix that is cheap to invert once a multiple of the
// identity is added.
struct Spectrum {
  Vector values;
  std::function<Vector(const Vector&)> to_basis, from_basis;
};

// The slopes of a prediction, for the misfit ½·Σ weights∘residuals². With J the Jacobian in θ and W
// the weights, its Gauss–Newton matrix is JᵀWJ.
class Linearization {
 public:
  virtual ~Linearization() = default;

  // JᵀW·residuals, over `count` of the prediction's columns from `first` on.
  virtual Vector gradient(Index first, Index count) const = 0;
  // Unless it is whole, this is an approximation for the map's `dense_count` leading parameters;
  // then `spectrum` or `blocks` is one for the rest.
  virtual Matrix normal_matrix(bool is_whole) const = 0;
  virtual std::optional<Spectrum> spectrum() const { return {}; }
  virtual std::optional<BlockDiagonal> blocks() const { return {}; }
  // Always exact.
  virtual Vector normal_product(const Vector& step) const = 0;
  // Where there are blocks: the gradient for random residuals, whose covariance is JᵀWJ.
  virtual Vector random_gradient(int /*seed*/) const { return {}; }

  Matrix smoothing_slopes;   // of the cells, in log μ
  Vector smoothing_overlap;  // JᵀW times those
};

// A prior that the user stated, as residuals, with products by their Jacobian and its transpose.
struct Penalty {
  Vector residuals;
  std::function<Vector(const Vector&)> product, transposed_product;
};

// The least and the most that each cell can be, whatever θ is.
struct CellLimits {
  Matrix lower, upper;
};

// A step changes a logarithm by no more than this.
constexpr double kLongestLog = 1.5;

// A decision is linear in the reciprocal of its curvature, and so is best moved straight in that.
// For a step in the curvature's logarithm: the share of it that may be taken, and the change that
// this makes. Among thousands some step is always too long, and must not damp all the others.
struct ReciprocalStep {
  explicit ReciprocalStep(double step);
  double share, log_change;
};

class ProblemMap {
 public:
  virtual ~ProblemMap() = default;

  // For each entry of θ.
  virtual Mask is_logarithm() const = 0;
  virtual Index count() const = 0;
  // The leading parameters for which a step forms the Gauss–Newton matrix. With none, it takes only
  // products.
  virtual Index dense_count() const { return count(); }
  bool is_matrix_free() const { return dense_count() == 0; }
  virtual CellLimits cell_limits() const = 0;
  // Whether `problems` takes far longer than solving them, so that few θ should be tried.
  virtual bool is_costly() const { return false; }

  // Nothing if θ has no model.
  virtual std::optional<ForwardProblems> problems(const Vector& theta) const = 0;
  // `residuals` and `weights` have the prediction's columns. Throws LostDefiniteness if a forward
  // problem has no factor there. The map and the prediction must outlive the result.
  virtual std::unique_ptr<Linearization> linearize(const Prediction& at, const Matrix& residuals,
                                                   const Matrix& weights,
                                                   const Resources& resources) const = 0;

  virtual std::optional<Penalty> penalty(const Vector& /*theta*/) const { return {}; }
  double penalty_squares(const Vector& theta) const {
    const auto found = penalty(theta);
    return found ? found->residuals.squaredNorm() : 0;
  }

  // The least and the most that each entry of θ may be.
  virtual std::pair<Vector, Vector> bounds() const {
    return {Vector::Constant(count(), -HUGE_VAL), Vector::Constant(count(), HUGE_VAL)};
  }
  Vector clamped(const Vector& theta) const {
    const auto [lower, upper] = bounds();
    return theta.cwiseMax(lower).cwiseMin(upper);
  }
  // Where θ must stay inside a cone: whether a step keeps clear of its boundary, and the metric
  // that makes damped steps do so.
  virtual bool admits(const Vector& /*theta*/, const Vector& /*step*/) const { return true; }
  virtual void add_boundary_metric(const Vector& /*theta*/, double /*damping*/, MatrixRef) const {}

  // The change in θ that a step stands for. For short steps the two agree.
  virtual Vector curved_step(Vector step) const { return step; }

  // For each parameter of a matrix-free map, the one row of cells that it mostly moves, or −1.
  virtual IndexVector cell_rows() const { return {}; }

  // The entries of θ that are each the logarithm of one value, in which the model is about linear.
  virtual Mask is_log_of_value() const { return Mask::Constant(count(), false); }
  // The logarithms of the sizes that could grow without end, and the step that adds one to just
  // one of them.
  virtual Vector log_sizes(const Vector& theta) const {
    return is_logarithm().select(theta, Vector::Zero(count()));
  }
  virtual Vector growth_step(Index size) const { return Vector::Unit(count(), size); }
};

}  // namespace iqp
