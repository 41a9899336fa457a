#pragma once

#include "iqp/inverse_qp/jacobian/arrowhead/arrowhead_cone.hpp"

namespace iqp {

// An arrowhead cone seen from the variables' own coordinates, where bounds and sparse rows stay
// cheap. H lies between I and (1 + ‖x0‖²)·I in every basis, so this suits a short x0.
class RotatedCone final : public Cone {
 public:
  RotatedCone(ArrowheadBasis& basis, ArrowheadCone& cone)
      : basis_(basis),
        cone_(cone),
        half_square_(basis.signed_length() * basis.signed_length() / 2),
        diagonal_(Vector::Constant(basis.size(), 1 + half_square_ / 2)) {}

  void evaluate(const Vector& z, double smoothing, double allowed_error,
                Vector& gradient) override {
    if (z_.size() == 0 || z != z_) rotated_z_ = basis_.rotate(z_ = z);
    cone_.evaluate(rotated_z_, smoothing, allowed_error, gradient);
    gradient = basis_.restore(0, 0, gradient);
  }

  double projection_error() const override { return cone_.projection_error(); }

  void linearize() override {
    cone_.linearize();
    diagonal_.setConstant(cone_.diagonal().mean());
  }

  void apply_jacobian(VectorView direction, VectorRef out) const override {
    if (half_square_ < kJacobianError) {
      out = diagonal_[0] * direction;
      return;
    }
    cone_.apply_jacobian(Vector(basis_.rotate(direction)), out);
    out = basis_.restore(0, 0, out);
  }

  const Vector& diagonal() const override { return diagonal_; }

  void add_smoothing_derivative(double step, VectorRef out) const override {
    Vector derivative = Vector::Zero(out.size());
    cone_.add_smoothing_derivative(step, derivative);
    out += Vector(basis_.restore(0, 0, derivative));
  }

 private:
  ArrowheadBasis& basis_;
  ArrowheadCone& cone_;
  const double half_square_;
  Vector diagonal_, z_, rotated_z_;
};

}  // namespace iqp
