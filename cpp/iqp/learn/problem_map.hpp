#pragma once

#include <functional>

#include "iqp/learn/curvatures.hpp"

namespace iqp {

// The data of the forward problems, with a column of costs for each decision.
struct ForwardData {
  Matrix G, costs;
};

// An approximation of the Gauss–Newton matrix that is cheap to invert once a multiple of the
// identity is added.
struct Spectrum {
  Vector values;
  std::function<Vector(const Vector&)> to_basis, from_basis;
};

// From parameters θ to the forward problems. This is all that least squares knows of a model.
class ProblemMap {
 public:
  virtual ~ProblemMap() = default;

  virtual Index count() const = 0;
  virtual const Polyhedra& sets() const = 0;
  virtual ForwardData data(const Vector& theta) const = 0;
  // The square of the stated prior's residuals.
  virtual double penalty(const Vector& theta) const = 0;

  // The members below are about this θ and these predictions.
  virtual void linearize(const Vector& theta, const Matrix& points) = 0;
  // A column for each decision. The adjoint sums over those from `first` on that it is given.
  virtual Matrix gradient_changes(const Vector& step) const = 0;
  virtual Vector adjoint(MatrixView by_decision, Index first = 0) const = 0;
  // Half of the penalty's gradient, and its Gauss–Newton matrix times a step.
  virtual Vector penalty_gradient() const = 0;
  virtual Vector penalty_product(const Vector& step) const = 0;
  virtual bool has_penalty() const = 0;

  // Whether the step is short enough to be tried. What keeps it so goes beside the damping.
  virtual bool admits(const Vector& step) const = 0;
  virtual void add_boundary_metric(double damping, MatrixRef matrix) const = 0;

  // The data's Gauss–Newton matrix. With `dense_count` less than `count`, it is an approximation
  // for that many leading parameters, and `spectrum` is one for the rest.
  virtual Index dense_count() const = 0;
  virtual Matrix normal_matrix(const Curvatures& curvatures, bool is_whole) const = 0;
  virtual Spectrum spectrum(const Curvatures& curvatures) const = 0;
};

}  // namespace iqp
