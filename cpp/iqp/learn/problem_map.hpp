#pragma once

#include <optional>

#include "iqp/forward/central_path.hpp"

namespace iqp {

// The decisions of the model θ, smoothed by μ.
struct Prediction {
  Vector theta;
  double mu;
  PathPoints path;
  Matrix seen;  // what is observed of them, with a column for each
};

// An approximation of the Gauss–Newton matrix that is cheap to invert once a multiple of the
// identity is added.
struct Spectrum {
  Vector values;
  std::function<Vector(const Vector&)> to_basis, from_basis;
};

// From parameters θ to decisions. This is all that least squares knows of a model.
class ProblemMap {
 public:
  virtual ~ProblemMap() = default;

  virtual Index count() const = 0;
  // From a prediction nearby, if there is one. Nothing where a forward problem has no solution.
  virtual std::optional<Prediction> predict(Vector theta, double mu, const Prediction* near,
                                            const Resources& resources) const = 0;
  // The square of the stated prior's residuals.
  virtual double penalty(const Vector&) const { return 0; }

  // The members below are about ½·Σ weights∘residuals² at this prediction.
  virtual void linearize(const Prediction& at, const Matrix& residuals, const Matrix& weights,
                         const Resources& resources) = 0;
  // Of so many decisions, from `first` on.
  virtual Vector gradient(Index first, Index decisions) const = 0;
  // The Gauss–Newton matrix. Unless it is whole, it is an approximation for the `dense_count`
  // leading parameters; then `spectrum` is one for the rest, and `normal_product` is exact.
  virtual Matrix normal_matrix(bool is_whole) const = 0;
  virtual Index dense_count() const { return count(); }
  virtual Spectrum spectrum() const { return {}; }
  virtual Vector normal_product(const Vector& step) const;

  // Half of the penalty's gradient, and its Gauss–Newton matrix times a step.
  virtual bool has_penalty() const { return false; }
  virtual Vector penalty_gradient() const { return Vector::Zero(count()); }
  virtual Vector penalty_product(const Vector& step) const { return 0 * step; }

  // Whether the step is short enough to be tried. What keeps it so goes beside the damping.
  virtual bool admits(const Vector& step) const = 0;
  virtual void add_boundary_metric(double, MatrixRef) const {}
  // The nearest θ within its bounds.
  virtual Vector clamped(const Vector& theta) const { return theta; }

 protected:
  // The longest step in a logarithm.
  static constexpr double kLongestLog = 1.5;

  // `path` is a first guess if `is_near`. False where a forward problem has no solution.
  static bool decide(const SystemMaker& make_system, double mu, bool is_near,
                     const Resources& resources, PathPoints& path);
};

}  // namespace iqp
