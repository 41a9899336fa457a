#pragma once

#include "iqp/inverse_qp/cgs.hpp"
#include "iqp/inverse_qp/dual_problem.hpp"
#include "iqp/linalg/stopwatch.hpp"

namespace iqp {

// The change in ε, the first length to try, and the work of a step in (z, λ).
struct Direction {
  double smoothing_step = 0;
  double length = 1;
  int cgs_iterations = 0;
};

// The linear system of a step in (z, λ), solved by preconditioned CGS:
//
//   H·Δz + AᵀΔλ = top        gain∘(AΔz − dual_diagonal∘Δλ) = bottom
class NewtonSystem {
 public:
  NewtonSystem(const DualProblem& problem, const Stopwatch& clock);

  // Linearises the cone at the point last evaluated, and factors the preconditioner.
  void factor(double smoothing);
  // Returns the number of CGS iterations. The step is NaN when no factor was found.
  int solve(double tolerance, Vector& step);

  // Lowers the regularisation to rounding level. Nearly dependent rows need that, but the
  // multipliers of exactly dependent ones may then drift until their rounding swamps F.
  void reduce_regularization() { is_reduced_ = true; }

  // The caller sets gain and dual diagonal before factor(), and rhs = (top, bottom) before solve().
  Vector gain, dual_diagonal, rhs;

 private:
  bool can_keep_diagonal(const Vector& diagonal) const;
  void apply(const Vector& in, Vector& out) const;
  void precondition(Vector& v) const;
  bool solve_on_top_block(double tolerance, Vector& step, int& iterations);
  void factor_rows();
  void prepare_correction(const Correction& correction);

  const DualProblem& problem_;
  const Stopwatch& clock_;
  const Index n_, p_;
  Vector inverse_diagonal_, given_dual_diagonal_;
  double smoothing_ = 0, factor_seconds_ = 0;
  // Woodbury's identity for the cone's correction V·C·Vᵀ: with P the rows' solve, P·V and (I +
  // C·Vᵀ·P·V)⁻¹·C.
  const Correction* correction_ = nullptr;
  Matrix solved_vectors_, capacitance_;
  bool is_factored_ = false, is_reduced_ = false, trusts_factor_ = true;
  Cgs cgs_;
};

}  // namespace iqp
