#include "iqp/inverse_qp/jacobian/low_rank/negative_eigenpair.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace iqp {
namespace {

constexpr double kRounding = 1e-15;
constexpr int kMaxSteps = 60;
constexpr int kPatience = 5;
constexpr int kRefinements = 4;
constexpr double kCloseCall = 0.05;
constexpr double kGraded = 1e-4;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Returns the norm that G0 could have if its diagonal were all like its smallest positive entry.
double smallest_scale_norm(const Vector& diagonal) {
  return diagonal.size() * (diagonal.array() > 0).select(diagonal, kInfinity).minCoeff();
}

}  // namespace

// Cholesky's accuracy does not depend on scaling, so a badly scaled G0 first tries the shift that
// suits its small entries.
DefiniteFactor::DefiniteFactor(const EstimateOperator& G0, double whole_norm)
    : norm(smallest_scale_norm(G0.diagonal())) {
  if (norm < kGraded * whole_norm) solve = G0.factor(rounding_shift(norm));
  if (!solve) solve = G0.factor(rounding_shift(norm = whole_norm));
}

NegativeEigenpair::NegativeEigenpair(const EstimateOperator& G0, DefiniteFactor definite,
                                     const Vector& x0)
    : G0_(G0),
      norm_(definite.norm),
      x0_(x0),
      length_(x0.blueNorm()),
      base_{rounding_shift(norm_), std::move(definite.solve), x0},
      unpreconditioned_steps_(G0.unpreconditioned_steps()),
      subspace_(G0, x0, 1) {
  base_.solve(base_.of_x0);
}

Resolvent NegativeEigenpair::factor(double shift) const {
  Resolvent resolvent{shift, G0_.factor(shift), x0_};
  if (resolvent.solve) resolvent.solve(resolvent.of_x0);
  return resolvent;
}

const Resolvent& NegativeEigenpair::resolvent(double staleness) {
  if (std::abs(magnitude_ - current().shift) > staleness * current().shift) {
    working_ = {};  // free the old factor first
    working_ = factor(magnitude_);
    holds_resolved_x0_ = false;
  }
  return current();
}

// Iterative refinement: Woodbury's identity keeps few digits where specific variances are near
// zero.
void NegativeEigenpair::refine(const Vector& rhs, Vector& solution) const {
  Vector correction(rhs.size());
  for (int pass = 0; pass < kRefinements; ++pass) {
    G0_.multiply(solution, correction);
    correction = rhs - correction - base_.shift * solution;
    base_.solve(correction);
    solution += correction;
    constexpr double kRefined = 1e-7;  // a further correction would be rounding
    if (correction.norm() <= kRefined * solution.norm()) return;
  }
}

// Returns whether G0 − Bz + shift·I is indefinite, which it is when xᵀRz + √(xᵀRx·zᵀRz) > 2. Rx and
// Rz then span a direction of negative curvature, and join the subspace.
bool NegativeEigenpair::probe(const Vector& z) {
  direction_ = z;
  base_.solve(direction_);
  const double a = std::sqrt(x0_.dot(base_.of_x0)), b = std::sqrt(z.dot(direction_));
  const double margin = 2 - x0_.dot(direction_) - a * b;
  const bool is_close = !(std::abs(margin) > kCloseCall * a * b);
  if (is_close ? stays_definite(z, std::sqrt(b / a)) : margin >= 0) return false;
  subspace_.make_room(2, base_.of_x0);
  subspace_.expand(direction_);
  direction_ = base_.of_x0;
  subspace_.expand(direction_);
  return true;
}

// The test of `probe` for a singular G0, where its terms are huge and cancel. With w, v = t·x ±
// z/t, the matrix is semidefinite if some u = w − κv has uᵀRu + 4κ² ≤ 4, and there the cancellation
// comes before the solve. Leaves Ru in direction_.
bool NegativeEigenpair::stays_definite(const Vector& z, double t) {
  const auto resolved = [&](const Vector& rhs) {
    Vector solution = rhs;
    base_.solve(solution);
    refine(rhs, solution);
    return solution;
  };
  const Vector w = t * x0_ + z / t, v = t * x0_ - z / t;
  const double curvature = v.dot(resolved(v)) + 4;
  double kappa = 0;
  for (int pass = 0; pass < 2 * kRefinements; ++pass) {
    const Vector u = w - kappa * v;
    direction_ = resolved(u);
    const double excess = u.dot(direction_) + 4 * kappa * kappa - 4;
    if (excess <= 0) return true;
    const double slope = v.dot(direction_) - 4 * kappa;
    if (!(slope * slope / curvature > excess / 2)) break;
    kappa += slope / curvature;
  }
  return false;
}

// Expands the subspace. With R at the true μ, v, R·x0 and R·residual span the eigenvector.
bool NegativeEigenpair::expand() {
  if (unpreconditioned_steps_ > 0 && !working_.solve) {
    --unpreconditioned_steps_;
    subspace_.make_room(1, base_.of_x0);
    return subspace_.expand(residual_);
  }
  const Resolvent& resolvent = current();
  subspace_.make_room(holds_resolved_x0_ ? 1 : 2, resolvent.of_x0);
  if (!holds_resolved_x0_) {
    direction_ = resolvent.of_x0;
    subspace_.expand(direction_);
    holds_resolved_x0_ = true;
  }
  direction_ = residual_;
  resolvent.solve(direction_);
  return subspace_.expand(direction_) || subspace_.expand(residual_);
}

void NegativeEigenpair::settle_at_zero(double error) {
  magnitude_ = 0;
  error_ = error;
}

void NegativeEigenpair::move_to(const Vector& z, double tolerance) {
  const double reach = length_ * z.norm();  // ‖Bz‖ ≤ reach, so μ ≤ reach
  const double noise = kRounding * (norm_ + reach);
  tolerance = std::max(tolerance, noise);
  if (reach <= tolerance) return settle_at_zero(reach);
  if (!std::isfinite(reach)) return settle_at_zero(kInfinity);

  subspace_.move_to(z);
  const double resolution = std::max(base_.shift, noise);
  bool probed = false;
  double previous = kInfinity, best = kInfinity;
  for (int step = 0, idle = 0;; ++step) {
    magnitude_ = subspace_.empty() ? 0 : -subspace_.ritz_values()[0];
    if (!(magnitude_ > resolution)) {
      if (probed || !probe(z)) return settle_at_zero(resolution);
      probed = true;
      continue;
    }
    subspace_.ritz_vector(0, vector_, residual_);
    // The next eigenvalue is not negative, so the gap is at least μ.
    const double residual = residual_.norm();
    error_ = residual * (1 + residual / magnitude_);
    idle = residual < kResidualProgress * best ? 0 : idle + 1;
    best = std::min(best, residual);
    const int patience = best < kNoiseMultiple * noise ? 1 : kPatience;
    if (error_ <= tolerance) return;
    const bool is_unpreconditioned = unpreconditioned_steps_ > 0 && !working_.solve;
    if (idle >= patience || step >= kMaxSteps) {
      if (!is_unpreconditioned || patience == 1) return;
      unpreconditioned_steps_ = step = idle = 0;
    }

    const double rate = std::min(residual / previous, kSlowestRate);
    previous = is_unpreconditioned ? kInfinity : residual;
    if (rate > 0 && std::log(tolerance / error_) / std::log(rate) > G0_.factor_cost() + 2) {
      resolvent(kFreshShift);
      previous = kInfinity;
    }
    if (!expand()) return;
  }
}

}  // namespace iqp
