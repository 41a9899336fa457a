#pragma once

#include "iqp/cones/cone.hpp"
#include "iqp/cones/low_rank/negative_eigenpair.hpp"

namespace iqp {

// The cone term for a semidefinite G0, in the user's coordinates: Π(G0 − Bz) = G0 − Bz + μ·v·vᵀ.
// It is not smoothed, since smoothing would involve every eigenvalue.
class RankOneCone final : public Cone {
 public:
  RankOneCone(const ConvexEstimate& G0, double norm, const Vector& x0);

  void evaluate(const Vector& z, double smoothing, double allowed_error, Vector& force) override;
  double projection_error() const override { return pair_.error(); }
  void linearize() override;
  void apply_jacobian(VectorView direction, VectorRef out) const override;
  const Vector& diagonal() const override { return preconditioner_; }
  void add_smoothing_derivative(double, VectorRef) const override {}

  const NegativeEigenpair& eigenpair() const { return pair_; }
  const Vector& initial_force() const { return initial_force_; }

 private:
  void prepare_rotation(double overlap);

  const ConvexEstimate& G0_;
  const Vector& x0_;
  const double square_;  // ‖x0‖²
  NegativeEigenpair pair_;
  Vector initial_force_, G0_diagonal_, z_, preconditioner_;

  // Away from v, (G0 − Bz + μI)⁻¹ = R − correction_·correction_ᵀ. Null when v's turning is ignored.
  const Resolvent* resolvent_ = nullptr;
  Vector correction_;
  mutable Vector turn_;
};

}  // namespace iqp
