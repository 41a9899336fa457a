#pragma once

#include "iqp/conic/gap/design.hpp"
#include "iqp/conic/gap/projections.hpp"
#include "iqp/conic/parameter_model.hpp"

namespace iqp {

// The data of the gap loss besides the design: the known gradients, and the constraints on each zₖ.
struct GapData {
  const Matrix& constants;  // the part of each gradient that no parameter moves
  Polyhedra sets;           // of each zₖ
  double sigma;
  // Many exact decisions are more equations than unknowns, which hold only as well as the decisions
  // are known. This is the share of G·x that may stay unbalanced for that.
  double exactness;
};

// A proof of infeasibility rules out every model within this many times the estimates' size.
constexpr double kProofRadius = 1e7;

// Returns the residual of stationarity. The excused imbalance counts only towards the entrywise
// residual, so it is still reduced while that is cheap.
inline Residual balance_residual(double imbalance, double excused, double gradient) {
  constexpr double kImbalanceWeight = 3e3;  // so that the excused imbalance still falls
  return {relative(std::max(imbalance - excused, 0.0), gradient), 0, 0,
          excused > 0 ? kImbalanceWeight * relative(imbalance, gradient) : 0};
}

// Fukushima's regularised gap, as max over zₖ in a polyhedron of gₖᵀzₖ − σ‖zₖ‖²/2. Its derivative
// is the projection of gₖ/σ, so σ must not be near zero.
class GapTerm final : public Curvature {
 public:
  // Below this, the kinks are too close together for Newton's method.
  static double least_sigma(const Design& design) {
    constexpr double kLeastShare = 1e-6;  // below it, the projections' rounding swamps the gradient
    return kLeastShare * design.phi.squaredNorm() / design.phi.cols() * design.scale.squaredNorm() /
           design.size();
  }

  GapTerm(const Design& design, const Matrix& constants, Projections& projections, double sigma)
      : design_(design), constants_(constants), projections_(projections), sigma_(sigma) {}

  // Returns the derivative by each gradient.
  const Matrix& evaluate(const Vector& theta) { return evaluate_at(design_.gradients(theta)); }
  // The same from the gradients, given without their constants.
  const Matrix& evaluate_at(const Matrix& gradients) {
    projections_.project((gradients + constants_) / sigma_);
    return z();
  }
  // Readies the curvature at the point last evaluated.
  void linearize() { projections_.linearize(); }
  void apply_curvature(Matrix& changes) const override {
    projections_.apply_derivative(changes);
    changes /= sigma_;
  }
  Matrix mean_curvature() const override { return projections_.mean_derivative() / sigma_; }

  double sigma() const { return sigma_; }
  void set_sigma(double sigma) { projections_.multipliers *= std::exchange(sigma_, sigma) / sigma; }
  const Matrix& z() const { return projections_.points; }
  // The violation of z's constraints, where the projection has failed at a degenerate vertex.
  double error() const { return projections_.error; }
  // Fills in z and u, with σ·zₖ = gₖ − Aₖuₖ − (the bounds' share): u is positive where zₖ is at its
  // upper bound.
  void report(ConvexSolution& solution) const {
    solution.z = flattened(z());
    solution.multipliers = -sigma_ * flattened(projections_.multipliers);
  }

 private:
  const Design& design_;
  const Matrix& constants_;
  Projections& projections_;
  double sigma_;
};

}  // namespace iqp
