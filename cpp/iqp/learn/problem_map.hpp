// From parameters θ to decisions. This is all that the estimator knows of a model.
#pragma once

#include <optional>

#include "iqp/forward/central_path.hpp"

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
  // then `spectrum` is one for the rest.
  virtual Matrix normal_matrix(bool is_whole) const = 0;
  virtual Spectrum spectrum() const { return {}; }
  // Always exact.
  virtual Vector normal_product(const Vector& step) const = 0;

  // Half of the penalty's gradient, and its Gauss–Newton matrix times a step. They are asked for
  // only if the map has one.
  virtual Vector penalty_gradient() const { return {}; }
  virtual Vector penalty_product(const Vector&) const { return {}; }

  Matrix smoothing_slopes;   // of the cells, in log μ
  Vector smoothing_overlap;  // JᵀW times those
};

// The least and the most that each cell can be, whatever θ is.
struct CellLimits {
  Matrix lower, upper;
};

class ProblemMap {
 public:
  virtual ~ProblemMap() = default;

  // For each entry of θ. A step changes a logarithm only so far.
  virtual Mask is_logarithm() const = 0;
  virtual Index count() const = 0;
  virtual Index dense_count() const { return count(); }
  virtual CellLimits cell_limits() const = 0;
  // Whether `problems` takes far longer than solving them, so that few θ should be tried.
  virtual bool is_costly() const { return false; }

  // Nothing if θ has no model.
  virtual std::optional<ForwardProblems> problems(const Vector& theta) const = 0;
  // `residuals` and `weights` have the prediction's columns. Throws LostDefiniteness if a forward
  // problem has no factor there.
  virtual std::unique_ptr<Linearization> linearize(const Prediction& at, const Matrix& residuals,
                                                   const Matrix& weights,
                                                   const Resources& resources) const = 0;

  // A prior that the user stated, as the sum of its squared residuals.
  virtual bool has_penalty() const { return false; }
  virtual double penalty(const Vector&) const { return 0; }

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
