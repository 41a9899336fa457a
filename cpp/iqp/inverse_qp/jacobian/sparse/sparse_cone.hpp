#pragma once

#include "iqp/inverse_qp/jacobian/cone.hpp"
#include "iqp/inverse_qp/jacobian/sparse/sparse_projection.hpp"

namespace iqp {

// The cone term for a sparse G0 with any number of negative eigenvalues. It is not smoothed, so its
// nodes and factors never change. A coarse rule serves wherever it is accurate enough.
class SparseCone final : public Cone {
 public:
  // Both must outlive this. The fine rule is within `error` of the projection.
  SparseCone(const OrderedEstimate& G0, const Vector& x0, double error);

  void evaluate(const Vector& z, double smoothing, double allowed_error, Vector& gradient) override;
  double projection_error() const override { return last_->error(); }
  void linearize() override;
  void apply_jacobian(VectorView direction, VectorRef out) const override {
    linearized_->apply_jacobian(direction, out);
  }
  const Vector& diagonal() const override { return diagonal_; }
  const Correction* correction() const override { return x0_.isZero(0) ? nullptr : &correction_; }
  void add_smoothing_derivative(double, VectorRef) const override {}

  const SparseProjection& fine() const { return fine_; }

 private:
  const Vector& x0_;
  const LdlPattern pattern_;
  SparseProjection coarse_, fine_;
  const SparseProjection *last_ = &fine_, *linearized_ = &fine_;
  // Each variable stands for two eigenvalues, which are given as places in `eigenvalues_`.
  Vector eigenvalues_;
  Eigen::Matrix<std::uint8_t, 2, Eigen::Dynamic> places_;
  Vector z_, diagonal_;
  Correction correction_;
};

}  // namespace iqp
