#pragma once

#include "iqp/conic/barrier_model.hpp"
#include "iqp/inverse_qp/paths/problem.hpp"

namespace iqp {

// One exact decision, as a model of the convex loop. θ holds G alone: a cost that may move is
// eliminated, and enters as σ = 1. problem.c0 includes the gradient of G's offset.
class OneDecision : public BarrierModel {
 protected:
  OneDecision(const ParameterMap& map, const Vector& theta0, const Problem& problem,
              const Settings& settings, const Stopwatch& clock, MatrixInequality* cone,
              SparseMatrix gradients);

  Vector gradients(const Vector& theta) const final { return sparse_product(gradients_, theta); }
  Vector gradient_change(const Vector& step) const final { return gradients(step); }
  Vector adjoint(const Vector& z) const final { return sparse_transposed_product(gradients_, z); }

  const Stopwatch& clock_;
  const SparseMatrix gradients_;  // D

 private:
  Residual data_residuals(const Vector& gradients, Vector& multipliers) const final;
  void factor(const Vector& z_diagonal) final;
  virtual void factor_system(const Vector& z_diagonal) = 0;

  const Conditions conditions_;
  const double least_gradient_;
  double factor_seconds_ = 0;
};

// For a block diagonal G, with a dense Newton system in θ.
class DecisionOnBlocks final : public OneDecision {
 public:
  // `gradients` is the gradient_map at x0: that of `map`, or of the whole that it restricts.
  DecisionOnBlocks(const ParameterMap& map, SparseMatrix gradients, const Vector& theta0,
                   const Problem& problem, const Settings& settings, const Stopwatch& clock);

 private:
  void factor_system(const Vector& z_diagonal) override;
  int solve(Parts& parts, double allowed_error) override;

  Vector response(Vector gradient) const;
  void form_matrix();

  // A parameter that is a 1×1 block only adds to one diagonal entry in z, and stays out of the
  // factor.
  IndexVector coupled_;
  Vector is_separable_, separable_inverses_;
  Vector ridged_diagonal_;  // the identity and the ridge
  Matrix factor_;
};

}  // namespace iqp
