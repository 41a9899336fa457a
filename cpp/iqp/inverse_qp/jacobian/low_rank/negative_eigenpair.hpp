#pragma once

#include "iqp/inverse_qp/jacobian/low_rank/ritz_subspace.hpp"

namespace iqp {

// A factor of a semidefinite G0, with the least shift that makes it definite.
struct DefiniteFactor {
  // Takes G0's Frobenius norm. `solve` stays empty unless G0 is semidefinite.
  DefiniteFactor(const EstimateOperator& G0, double whole_norm);

  double norm;  // of the part of G0 whose rounding sets the shift
  ShiftedSolver solve;
};

// R = (G0 + shift·I)⁻¹, with R·x0 at hand.
struct Resolvent {
  double shift = 0;
  ShiftedSolver solve;
  Vector of_x0;
};

// For a semidefinite G0, G0 − Bz has at most one negative eigenvalue, −μ. This follows it as z
// moves, by Davidson's method with a resolvent that is refactored only when that pays.
class NegativeEigenpair {
 public:
  NegativeEigenpair(const EstimateOperator& G0, DefiniteFactor definite, const Vector& x0);

  // Refines until error() ≤ tolerance, or as far as rounding lets it.
  void move_to(const Vector& z, double tolerance);

  double magnitude() const { return magnitude_; }   // μ; zero when there is none
  const Vector& vector() const { return vector_; }  // unit length; meaningful when μ > 0
  // Bounds the distance between μ·v·vᵀ and the true negative part.
  double error() const { return error_; }
  // A resolvent whose shift is within the fraction `staleness` of μ.
  const Resolvent& resolvent(double staleness);

 private:
  Resolvent factor(double shift) const;
  const Resolvent& current() const { return working_.solve ? working_ : base_; }
  void refine(const Vector& rhs, Vector& solution) const;
  bool probe(const Vector& z);
  bool stays_definite(const Vector& z, double t);
  bool expand();
  void settle_at_zero(double error);

  const EstimateOperator& G0_;
  const double norm_;
  const Vector& x0_;
  const double length_;
  Resolvent base_, working_;
  bool holds_resolved_x0_ = false;
  int unpreconditioned_steps_;  // left to take without a resolvent
  RitzSubspace subspace_;
  double magnitude_ = 0, error_ = 0;
  Vector vector_, residual_, direction_;
};

}  // namespace iqp
