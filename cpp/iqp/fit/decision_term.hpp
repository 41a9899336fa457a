#pragma once

#include "iqp/fit/design.hpp"
#include "iqp/fit/polyhedra.hpp"

namespace iqp {

// The Gauss–Newton model of ½·Σ‖x̂ₖ − xₖ‖²/noise² about θ, where x̂ₖ solves the forward problem. With
// Z spanning the null space of its active rows, dx̂ₖ = −Pₖ·dgₖ and Pₖ = Z(ZᵀGZ)⁻¹Zᵀ.
class DecisionTerm final : public DataTerm {
 public:
  // The design's regressors must hold the x̂ₖ. `is_active` has a column for each decision, over the
  // bounds and then the rows.
  DecisionTerm(const Design& design, const Polyhedra& sets, const Matrix& G, MatrixView is_active,
               MatrixView residuals, double noise, Vector theta);

  // Levenberg–Marquardt's: it resists changes in gₖ as Pₖ would if no row were active and G were
  // diagonal.
  void set_damping(double damping) { damping_ = damping * unit_damping_; }
  // How much the undamped model falls along a step.
  double predicted_gain(const Vector& step) const;

  const Matrix& evaluate(const Vector& theta) override;
  void apply_curvature(Matrix& changes) const override;
  Matrix mean_curvature() const override;

 private:
  struct Sensitivity {
    IndexVector free;
    Matrix square;  // Pₖ²/noise² on the free entries; its lower triangle
  };

  const Design& design_;
  const Vector center_, unit_damping_;
  Vector damping_;
  std::vector<Sensitivity> sensitivities_;
  Matrix slopes_, derivative_;
};

}  // namespace iqp
