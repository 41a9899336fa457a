#include "iqp/cones/low_rank/negative_eigenpair.hpp"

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
constexpr double kInfinity = std::numeric_limits<double>::infinity();

}  // namespace

NegativeEigenpair::NegativeEigenpair(const ConvexEstimate& G0, double norm, const Vector& x0)
    : G0_(G0),
      norm_(norm),
      x0_(x0),
      length_(x0.stableNorm()),
      base_(factor(rounding_shift(norm))),
      subspace_(G0, x0) {
  if (!base_.solve) throw UnsuitableEstimate("G0 is not positive semidefinite");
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

// Woodbury's identity keeps only a few digits where specific variances are near zero.
void NegativeEigenpair::refine(const Vector& rhs, Vector& solution) const {
  Vector correction(rhs.size());
  for (int pass = 0; pass < kRefinements; ++pass) {
    G0_.multiply(solution, correction);
    correction = rhs - correction - base_.shift * solution;
    base_.solve(correction);
    solution += correction;
    if (correction.norm() <= 1e-7 * solution.norm()) return;
  }
}

// G0 − Bz + shift·I is semidefinite exactly when xᵀRz + √(xᵀRx·zᵀRz) ≤ 2. When it is not, Rx and
// Rz span a direction of negative curvature, and join the subspace.
bool NegativeEigenpair::probe(const Vector& z) {
  direction_ = z;
  base_.solve(direction_);
  const auto root = [&] { return std::sqrt(x0_.dot(base_.of_x0)) * std::sqrt(z.dot(direction_)); };
  if (!(std::abs(x0_.dot(direction_) + root() - 2) > kCloseCall * root())) {
    refine(z, direction_);
    refine(x0_, base_.of_x0);
  }
  if (x0_.dot(direction_) + root() <= 2) return false;
  subspace_.make_room(2, base_.of_x0);
  subspace_.expand(direction_);
  direction_ = base_.of_x0;
  subspace_.expand(direction_);
  return true;
}

// With R at the true μ, the eigenvector lies in the span of v, R·x0 and R·residual.
bool NegativeEigenpair::expand() {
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
    magnitude_ = subspace_.empty() ? 0 : -subspace_.lowest_value();
    if (!(magnitude_ > resolution)) {
      if (probed || !probe(z)) return settle_at_zero(resolution);
      probed = true;
      continue;
    }
    subspace_.lowest_vector(vector_, residual_);
    // The next eigenvalue is not negative, so the gap is at least μ.
    const double residual = residual_.norm();
    error_ = residual * (1 + residual / magnitude_);
    idle = residual < 0.9 * best ? 0 : idle + 1;
    best = std::min(best, residual);
    const int patience = best < 30 * noise ? 1 : kPatience;
    if (error_ <= tolerance || idle >= patience || step >= kMaxSteps) return;

    const double rate = std::min(residual / previous, 0.99);
    previous = residual;
    if (rate > 0 && std::log(tolerance / error_) / std::log(rate) > G0_.factor_cost() + 2) {
      resolvent(0.01);
      previous = kInfinity;
    }
    if (!expand()) return;
  }
}

}  // namespace iqp
