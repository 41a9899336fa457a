#pragma once

#include "iqp/inverse_qp/jacobian/cone.hpp"

namespace iqp {

// The cone term when G cannot move: it is zero, and H = I.
class FixedCone final : public Cone {
 public:
  explicit FixedCone(Index n) : ones_(Vector::Ones(n)) {}

  void evaluate(const Vector& z, double, double, Vector& gradient) override {
    gradient.setZero(z.size());
  }
  double projection_error() const override { return 0; }
  void linearize() override {}
  void apply_jacobian(VectorView direction, VectorRef out) const override { out = direction; }
  const Vector& diagonal() const override { return ones_; }
  void add_smoothing_derivative(double, VectorRef) const override {}

 private:
  Vector ones_;
};

}  // namespace iqp
