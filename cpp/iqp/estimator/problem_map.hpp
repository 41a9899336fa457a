// From parameters θ to decisions. This is all that the estimator knows of a model.
#pragma once

#include <optional>

#include "iqp/conic/block_diagonal.hpp"
#include "iqp/estimator/linearization_point.hpp"
#include "iqp/linalg/archive.hpp"

namespace iqp {

// An approximation of the Gauss–Newton matrix that is cheap to invert once a multiple of the
// identity is added.
struct Spectrum {
  Index count;  // of its parameters
  Vector values;
  std::function<Vector(const Vector&)> to_basis, from_basis;
  // If set: the step in the spectrum before this one that makes up for a step here, and the adjoint
  // of that. The values are those of what it leaves.
  std::function<Vector(const Vector&)> compensation{}, compensation_adjoint{};
};

// A prior that the user stated, as residuals, with products by their Jacobian and its transpose.
struct Penalty {
  Vector residuals;
  std::function<Vector(const Vector&)> product, transposed_product;
};

// The least and the most that each cell can be, whatever θ is.
struct CellBounds {
  Matrix lower, upper;
};

// A decision is linear in the reciprocal of its curvature, and so is best moved straight in that.
// For a step in the curvature's logarithm: the share of it that may be taken, and the change that
// this makes. Among thousands some step is always too long, and must not damp all the others.
struct ReciprocalStep {
  explicit ReciprocalStep(double step);
  double share, log_change;
};

enum class MapKind { kObjective, kProgram };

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
  virtual CellBounds cell_bounds() const = 0;
  // Whether `problems` takes far longer than solving them, so that few θ should be tried.
  virtual bool is_costly() const { return false; }

  // Its kind, and then what makes the same map for so many decisions from `first` on.
  virtual void write_share(Index first, Index decision_count, Writer& out) const = 0;

  // Nothing if θ has no model.
  virtual std::optional<ForwardProblems> problems(const Vector& theta) const = 0;
  // See Prediction::linearize. The map must outlive the result.
  virtual std::unique_ptr<Linearization> linearize(LinearizationPoint at, bool is_whole) const = 0;
  // For the parameters beyond `dense_count`, one of these reads GaussNewtonSums::preconditioner: as
  // packed blocks of this layout, or as spectra of one group of the prior after another.
  virtual const ParameterMap* blocks() const { return nullptr; }
  virtual std::vector<Spectrum> spectra(const Vector& /*theta*/, const Vector& /*sums*/) const {
    return {};
  }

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

  // Returns the change in θ that a step stands for. For short steps the two agree. The parameters
  // of each row of cells take only its entry of `shares`.
  virtual Vector curved_step(Vector step, const Vector& shares) const = 0;

  // The least θ at which each row of cells has these curvatures in the forward problems. It is
  // minus infinity for the entries that set none.
  virtual Vector least_theta(const Vector& theta, const Vector& curvatures) const = 0;
  // The same θ, with each learned bound that none of these decisions comes near moved up to them.
  virtual Vector tightened(const Vector& theta, const IndexVector& /*decisions*/,
                           const Resources&) const {
    return theta;
  }
  // For each parameter of a matrix-free map, the one row of cells that it mostly moves, or −1.
  virtual IndexVector cell_rows() const { return {}; }

  // The standard deviations of the values that the user sees, from a root of the covariance of θ.
  virtual Vector value_errors(const Vector& theta, MatrixView root) const = 0;
  // Returns the step in θ in which each of these changes moves only its own value.
  virtual Vector own_step(Vector changes) const { return changes; }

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
