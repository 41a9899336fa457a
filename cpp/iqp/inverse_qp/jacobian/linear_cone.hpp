#pragma once

#include "iqp/inverse_qp/jacobian/cone.hpp"

namespace iqp {

// The cone term of a G that must lie in a subspace but need not be semidefinite. Its gradient is f0
// − S·Sᵀ·z, for a sparse S.
class LinearCone final : public Cone {
 public:
  LinearCone(Vector gradient_at_zero, SparseMatrix sparse);

  void evaluate(const Vector& z, double, double, Vector& gradient) override;
  double projection_error() const override { return 0; }
  void linearize() override {}
  void apply_jacobian(VectorView direction, VectorRef out) const override;
  const Vector& diagonal() const override { return diagonal_; }
  const Correction* correction() const override {
    return correction_.vectors.size() > 0 ? &correction_ : nullptr;
  }
  void add_smoothing_derivative(double, VectorRef) const override {}

 private:
  Vector curvature(VectorView direction) const;

  Vector gradient_at_zero_;
  SparseMatrix sparse_;
  Vector diagonal_;
  Correction correction_;
};

}  // namespace iqp
