#pragma once

#include "iqp/fit/design.hpp"
#include "iqp/fit/polyhedra.hpp"

namespace iqp {

// Fukushima's regularised gap, as max over zₖ in a polyhedron of gₖᵀzₖ − σ‖zₖ‖²/2. Its derivative
// is the projection of gₖ/σ. For a small or zero σ, a proximal term on z makes it an augmented
// Lagrangian.
class GapTerm final : public DataTerm {
 public:
  // `constants` is the part of each gradient that no parameter moves.
  GapTerm(const Design& design, Matrix constants, const Polyhedra& sets, double sigma);

  const Matrix& evaluate(const Vector& theta) override;
  // From the gradients, without their constants.
  const Matrix& evaluate_at(Matrix gradients);
  void linearize() override;
  void apply_curvature(Matrix& changes) const override;
  Matrix mean_curvature() const override;
  double multiplier_change() const override { return is_proximal() ? (z_ - anchor_).norm() : 0; }
  double infeasibility() const override;
  void update_multipliers(double allowed_error) override;
  void smooth() override;
  void soften(double allowed_error) override;
  double constant_norm() const override { return constants_.norm(); }
  double constraint_excess() const override { return sigma_ > 0 ? -HUGE_VAL : excess_; }

  // Back to the first softness, about the present z.
  void start_softly();
  double softness() const { return softness_; }
  const Matrix& z() const { return z_; }
  // σ·zₖ = gₖ − Aₖuₖ − (the bounds' share), with u positive where zₖ is at its upper limit.
  Matrix row_multipliers() const { return -softness_ * multipliers_; }

 private:
  bool is_proximal() const { return softness_ > sigma_; }
  double least_softness(double allowed_error) const;
  void set_softness(double softness);

  const Design& design_;
  const Matrix constants_;
  const Polyhedra& sets_;
  const double sigma_;
  double first_softness_;
  double softness_;  // σ, plus the proximal term's weight
  Projector projector_;
  Matrix z_, anchor_, multipliers_, is_free_;
  // An orthonormal basis of each decision's held rows, on its free entries.
  std::vector<Matrix> held_;
  double gradient_norm_ = 0, excess_ = 0;
};

}  // namespace iqp
