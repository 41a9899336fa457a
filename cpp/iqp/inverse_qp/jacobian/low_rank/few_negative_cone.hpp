#pragma once

#include "iqp/inverse_qp/jacobian/low_rank/low_rank_cone.hpp"
#include "iqp/inverse_qp/jacobian/low_rank/negative_eigenpairs.hpp"

namespace iqp {

// The cone term for a G0 with a few negative eigenvalues. The derivative of the eigenvector vⱼ
// needs Sⱼ, the inverse of G0 − Bz + μⱼ·I on the complement of all the negative eigenvectors.
class FewNegativeCone final : public LowRankCone {
 public:
  FewNegativeCone(const EstimateOperator& G0, double norm, const Vector& x0, Index most_negative)
      : LowRankCone(G0, x0), pairs_(G0, norm, x0, most_negative) {}

  void evaluate(const Vector& z, double smoothing, double allowed_error, Vector& gradient) override;
  double projection_error() const override { return pairs_.error(); }
  void linearize() override;
  void apply_jacobian(VectorView direction, VectorRef out) const override;

  Vector magnitudes() const override { return pairs_.magnitudes(); }
  Matrix vectors() const override { return pairs_.vectors(); }

 private:
  void prepare_bordered_solve();
  Vector bordered_solve(Vector rhs) const;
  Vector shifted_product(Index pair, const Vector& vector) const;
  void solve_shifted(Index pair, const Vector& rhs, double tolerance, VectorRef solution) const;
  void remove_negative_part(VectorRef vector) const;

  NegativeEigenpairs pairs_;
  Vector overlaps_;     // vⱼ·x0
  Vector tolerances_;   // the relative error allowed in Sⱼ; from 1 on, it is left out
  Matrix resolved_x0_;  // Sⱼ·x0

  // Its shift is near the μ that matters most to H. Null when the vⱼ count as constant.
  const NegativeEigenpairs::Inverse* inverse_ = nullptr;
  Matrix resolved_border_, capacitance_;  // for the border [x0 z V]
};

}  // namespace iqp
