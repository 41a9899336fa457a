#pragma once

#include "iqp/convex/parameter_model.hpp"
#include "iqp/fit/design.hpp"
#include "iqp/forward/polyhedra.hpp"

namespace iqp {

struct GapData {
  const Matrix& constants;  // the part of each gradient that no parameter moves
  const Polyhedra& sets;    // of each zₖ
  double sigma;
  // Many exact decisions are more equations than unknowns, which hold only as well as the decisions
  // are known. This is the share of G·x that may stay unbalanced for that.
  double exactness;
};

// A proof of infeasibility rules out every model within this many times the estimates' size.
constexpr double kProofRadius = 1e7;

// What is excused of the imbalance is still improved on while that is cheap.
inline Residual balance_residual(double imbalance, double excused, double force) {
  return {relative(std::max(imbalance - excused, 0.0), force), 0, 0,
          excused > 0 ? 3e3 * relative(imbalance, force) : 0};
}

// Fukushima's regularised gap, as max over zₖ in a polyhedron of gₖᵀzₖ − σ‖zₖ‖²/2. Its derivative
// is the projection of gₖ/σ, so σ must not be near zero.
class GapTerm final : public Curvature {
 public:
  // Below this, the kinks are too close together for Newton's method.
  static double least_sigma(const Design& design) {
    return 1e-6 * design.phi.squaredNorm() / design.phi.cols() * design.scale.squaredNorm() /
           design.size();
  }

  GapTerm(const Design& design, const Matrix& constants, const Polyhedra& sets, double sigma);

  // Returns the derivative by each gradient.
  const Matrix& evaluate(const Vector& theta) { return evaluate_at(design_.gradients(theta)); }
  // From the gradients, without their constants.
  const Matrix& evaluate_at(const Matrix& gradients);
  // Readies the curvature at the point last evaluated.
  void linearize();
  void apply_curvature(Matrix& changes) const override;
  Matrix mean_curvature() const override;

  const Matrix& is_free() const { return is_free_; }
  const std::vector<Matrix>& held_rows() const { return held_; }

  double sigma() const { return sigma_; }
  void set_sigma(double sigma) { multipliers_ *= std::exchange(sigma_, sigma) / sigma; }
  const Matrix& z() const { return z_; }
  // How far z is from its limits, where the projection has failed at a degenerate vertex.
  double error() const { return std::sqrt(square_error_); }
  // Fills in z and u, with σ·zₖ = gₖ − Aₖuₖ − (the bounds' share): u is positive where zₖ is at its
  // upper limit.
  void report(ConvexSolution& solution) const {
    solution.z = flattened(z_);
    solution.multipliers = -sigma_ * flattened(multipliers_);
  }

 private:
  const Design& design_;
  const Matrix& constants_;
  const Polyhedra& sets_;
  double sigma_, square_error_ = 0;
  Projector projector_;
  Matrix z_, multipliers_, is_free_;
  // An orthonormal basis of each decision's held rows, on its free entries.
  std::vector<Matrix> held_;
};

}  // namespace iqp
