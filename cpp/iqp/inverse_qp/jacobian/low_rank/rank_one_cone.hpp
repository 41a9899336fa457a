#pragma once

#include "iqp/inverse_qp/jacobian/low_rank/low_rank_cone.hpp"
#include "iqp/inverse_qp/jacobian/low_rank/negative_eigenpair.hpp"

namespace iqp {

// The cone term for a semidefinite G0, where G0 − Bz has at most one negative eigenvalue.
class RankOneCone final : public LowRankCone {
 public:
  RankOneCone(const EstimateOperator& G0, DefiniteFactor definite, const Vector& x0)
      : LowRankCone(G0, x0), pair_(G0, std::move(definite), x0) {}

  void evaluate(const Vector& z, double smoothing, double allowed_error, Vector& gradient) override;
  double projection_error() const override { return pair_.error(); }
  void linearize() override;
  void apply_jacobian(VectorView direction, VectorRef out) const override;

  Vector magnitudes() const override { return Vector::Constant(1, pair_.magnitude()); }
  Matrix vectors() const override {
    return pair_.magnitude() > 0 ? pair_.vector() : Vector::Zero(x0_.size());
  }

 private:
  void prepare_rotation(double overlap);

  NegativeEigenpair pair_;

  // Orthogonal to v, (G0 − Bz + μI)⁻¹ = R − correction_·correction_ᵀ. Null if v counts as constant.
  const Resolvent* resolvent_ = nullptr;
  Vector correction_;
  mutable Vector vector_change_;
};

}  // namespace iqp
