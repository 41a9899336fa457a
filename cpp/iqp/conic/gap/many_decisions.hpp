#pragma once

#include "iqp/conic/barrier_model.hpp"
#include "iqp/conic/gap/gap_term.hpp"
#include "iqp/conic/gap/parameter_system.hpp"

namespace iqp {

// The gap loss for any σ, down to zero, as a model of the convex loop. z stacks the decisions' zₖ,
// and each finite side of a constraint in `sets` is a row.
class ManyDecisions final : public BarrierModel, private Curvature {
 public:
  ManyDecisions(const Design& design, const Vector& theta0, ParameterSystem& system,
                const GapData& data, double tolerance, const Stopwatch& clock);

  // Returns the best point, with a multiplier for every row in `sets`, positive at its upper side.
  ConvexSolution best_by_decision() const;

 private:
  Vector gradients(const Vector& theta) const override {
    return flattened(design_.gradients(theta));
  }
  Vector gradient_change(const Vector& step) const override {
    return flattened(design_.gradient_changes(step));
  }
  Vector adjoint(const Vector& z) const override { return design_.adjoint(by_decision(z)); }
  Residual data_residuals(const Vector& gradients, Vector& multipliers) const override;
  void factor(const Vector& z_diagonal) override;
  int solve(Parts& parts, double allowed_error) override;
  void apply_curvature(Matrix& changes) const override;
  Matrix mean_curvature() const override;

  Eigen::Map<const Matrix> by_decision(const Vector& z) const {
    return {z.data(), sets_.size(), sets_.count()};
  }

  const Design& design_;
  ParameterSystem& system_;
  const Polyhedra& sets_;
  const Stopwatch& clock_;
};

}  // namespace iqp
