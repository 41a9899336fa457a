// Preconditioned CGS: Sonneveld's conjugate gradients squared, with which Xiao and Zhang (2009)
// solve the Newton equation (3.4). That is K·x = b for a K that is not symmetric and is known only
// by its products. With the preconditioner P and the first residual r̃, an iteration is
//
//   α = r̃ᵀr / r̃ᵀK·P⁻¹p      q = u − α·K·P⁻¹p      x += α·P⁻¹(u + q)      r −= α·K·P⁻¹(u + q)
//   β = r̃ᵀr / (r̃ᵀr before)   u = r + β·q           p = u + β·(q + β·p)
#pragma once

#include <cmath>

#include "iqp/linalg/types.hpp"

namespace iqp {

// How a solve ended. Its caller decides whether the residual is small enough.
struct CgsOutcome {
  int iterations = 0;
  double relative_residual = 1;
  bool broke_down = false;
};

// It keeps its vectors between solves. apply(in, out) sets out = K·in, and precondition(v) applies
// P⁻¹ in place.
class Cgs {
 public:
  // Sets `best` to the iterate with the least residual, as CGS is erratic and can break down.
  template <typename Apply, typename Precondition>
  CgsOutcome solve(const Apply& apply, const Precondition& precondition, const Vector& rhs,
                   double tolerance, int max_iterations, Vector& best) {
    CgsOutcome outcome;
    const double rhs_norm = rhs.norm();
    if (rhs_norm == 0) {
      best.setZero(rhs.size());
      return {0, 0, false};
    }
    // The preconditioner alone is often enough, and it settles the constraint block exactly.
    best = rhs;
    precondition(best);
    product_.resize(rhs.size());
    const auto restart = [&] {
      apply(best, product_);
      residual_ = rhs - product_;
      outcome.relative_residual = residual_.norm() / rhs_norm;
    };
    restart();

    while (!(outcome.relative_residual <= tolerance) && outcome.iterations < max_iterations) {
      const double before = outcome.relative_residual;
      iterate(apply, precondition, rhs_norm, tolerance, max_iterations, best, outcome);
      if (outcome.iterations <= kTrustedLength && !outcome.broke_down) break;
      // The recurrence drifts from the true residual on long runs.
      restart();
      if (!(outcome.relative_residual < before / 2)) break;
    }
    return outcome;
  }

 private:
  static constexpr int kTrustedLength = 4;

  template <typename Apply, typename Precondition>
  void iterate(const Apply& apply, const Precondition& precondition, double rhs_norm,
               double tolerance, int max_iterations, Vector& best, CgsOutcome& outcome) {
    x_ = best;
    shadow_ = u_ = p_ = residual_;
    double rho = residual_.squaredNorm();
    while (outcome.iterations < max_iterations) {
      ++outcome.iterations;
      work_ = p_;
      precondition(work_);
      apply(work_, product_);
      const double alpha = rho / shadow_.dot(product_);
      outcome.broke_down = !std::isfinite(alpha) || alpha == 0;
      if (outcome.broke_down) return;
      q_ = u_ - alpha * product_;
      work_ = u_ + q_;
      precondition(work_);
      apply(work_, product_);
      x_ += alpha * work_;
      residual_ -= alpha * product_;

      const double relative = residual_.norm() / rhs_norm;
      if (relative < outcome.relative_residual) {
        outcome.relative_residual = relative;
        best = x_;
      }
      if (relative <= tolerance) return;
      const double next_rho = shadow_.dot(residual_), beta = next_rho / rho;
      rho = next_rho;
      u_ = residual_ + beta * q_;
      p_ = u_ + beta * (q_ + beta * p_);
    }
  }

  Vector x_, residual_, shadow_, u_, p_, q_, work_, product_;
};

}  // namespace iqp
