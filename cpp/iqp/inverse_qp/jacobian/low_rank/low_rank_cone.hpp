#pragma once

#include "iqp/inverse_qp/jacobian/cone.hpp"
#include "iqp/inverse_qp/jacobian/low_rank/estimate_operator.hpp"

namespace iqp {

// A cone term in the user's coordinates, for a G0 − Bz with few negative eigenvalues −μ:
// Π(G0 − Bz) = G0 − Bz + Σ μ·v·vᵀ. It is not smoothed, since that would involve every eigenvalue.
class LowRankCone : public Cone {
 public:
  LowRankCone(const EstimateOperator& G0, const Vector& x0)
      : G0_(G0), x0_(x0), square_(x0.squaredNorm()), initial_gradient_(x0.size()) {
    G0.multiply(x0, initial_gradient_);
  }

  const Vector& diagonal() const override { return preconditioner_; }
  void add_smoothing_derivative(double, VectorRef) const override {}

  const Vector& initial_gradient() const { return initial_gradient_; }
  virtual Vector magnitudes() const = 0;
  virtual Matrix vectors() const = 0;

 protected:
  // (G0 − Bz)·x0
  Vector linear_gradient(const Vector& z) const {
    return initial_gradient_ - square_ / 2 * z - x0_.dot(z) / 2 * x0_;
  }
  double matrix_tolerance(double allowed_error) const {
    return square_ > 0 ? allowed_error / std::sqrt(square_) : 0;
  }
  // The derivative of v enters H with the weight ‖x0‖²/2, which is negligible for a short x0.
  bool ignores_rotation() const { return square_ / 2 <= kJacobianError * identity_; }
  // A lower bound on H, where the negative eigenvectors have this square of x0.
  double least_curvature(double overlap_square) const {
    return identity_ + std::max(square_ - overlap_square, 0.0) / 2;
  }
  // Takes from the diagonal the share of an eigenvector v with v·x0 = overlap.
  void update_preconditioner(double magnitude, double overlap) {
    if (G0_diagonal_.size() == 0) G0_diagonal_ = G0_.diagonal().cwiseMax(0);
    preconditioner_.array() -=
        overlap * overlap / 2 * magnitude / (magnitude + G0_diagonal_.array());
    preconditioner_ = preconditioner_.cwiseMax(1);
  }

  const EstimateOperator& G0_;
  const Vector& x0_;
  const double square_;  // ‖x0‖²
  Vector z_, preconditioner_;

 private:
  Vector initial_gradient_, G0_diagonal_;
};

}  // namespace iqp
