#include "iqp/inverse_qp/jacobian/low_rank/negative_eigenpairs.hpp"

#include <algorithm>
#include <cmath>
#include <string>

namespace iqp {

NegativeEigenpairs::NegativeEigenpairs(const EstimateOperator& G0, double norm, const Vector& x0,
                                       Index most_negative)
    : G0_(G0),
      norm_(norm),
      x0_(x0),
      base_(factor(rounding_shift(norm), most_negative)),
      most_(base_.factor.negative_count + 1),
      unpreconditioned_steps_(most_ * G0.unpreconditioned_steps()),
      subspace_(G0, x0, std::max(most_, base_.factor.negative_directions.cols())),
      residuals_(most_) {
  // Up to this growth the factor's rounding stays near the shift, so its inertia can be trusted.
  constexpr double kLargestGrowth = 1e3;
  if (!base_.factor.solve) {
    throw UnsuitableEstimate("G0 is not positive semidefinite, and has more than " +
                             std::to_string(most_negative) + " negative eigenvalues");
  }
  if (!(base_.factor.size_of_terms <= kLargestGrowth * norm)) {
    throw UnsuitableEstimate("G0 is not positive semidefinite, and has a zero pivot");
  }
}

NegativeEigenpairs::Inverse NegativeEigenpairs::factor(double shift, Index most_negative) const {
  Inverse made{shift, G0_.signed_factor(shift, most_negative), x0_};
  if (made.factor.solve) made.factor.solve(made.of_x0);
  return made;
}

NegativeEigenpairs::Inverse& NegativeEigenpairs::nearest(double shift) {
  const auto is_nearer = [&](const Inverse& a, const Inverse& b) {
    return std::abs(a.shift - shift) < std::abs(b.shift - shift);
  };
  const auto best = std::min_element(working_.begin(), working_.end(), is_nearer);
  if (best == working_.end() || is_nearer(base_, *best)) return base_;
  working_.splice(working_.begin(), working_, best);
  return working_.front();
}

const NegativeEigenpairs::Inverse& NegativeEigenpairs::inverse(double shift, double staleness) {
  // G0 + shift·I would be singular at an eigenvalue that Bz has not moved.
  constexpr double kOffset = 1e-4, kMostNumbers = 3e7;
  if (std::abs(nearest(shift).shift - shift) > (staleness + 2 * kOffset) * shift) {
    const Index count = working_.size();
    if (count >= most_ || count * G0_.factor_size() > kMostNumbers) working_.pop_back();
    Inverse made = factor((1 + kOffset) * shift, most_);
    made.factor.negative_directions = Matrix();
    if (made.factor.solve) working_.push_front(std::move(made));
  }
  return nearest(shift);
}

void NegativeEigenpairs::make_room(Index wanted) {
  if (!subspace_.make_room(wanted, base_.of_x0)) return;
  base_.is_in_subspace = false;
  for (Inverse& working : working_) working.is_in_subspace = false;
}

// G0's negative directions, R·x0 and R·z span a negative subspace of G0 − Bz + shift·I that is as
// large as any. So with them, there is a negative Ritz value for every negative eigenvalue.
void NegativeEigenpairs::probe(const Vector& z) {
  const Matrix& directions = base_.factor.negative_directions;
  make_room(base_.is_in_subspace ? 1 : directions.cols() + 2);
  Vector direction;
  if (!std::exchange(base_.is_in_subspace, true)) {
    for (Index k = 0; k < directions.cols(); ++k) subspace_.expand(direction = directions.col(k));
    subspace_.expand(direction = base_.of_x0);
  }
  // For a singular G0, R is huge on the null space, so z first loses what it shares with x0 there.
  const double share = z.dot(base_.of_x0) / x0_.dot(base_.of_x0);
  direction = z;
  constexpr double kMostCancellation = 1e3;
  if (std::abs(share) * x0_.norm() <= kMostCancellation * z.norm()) direction -= share * x0_;
  base_.factor.solve(direction);
  subspace_.expand(direction);
}

// Sets the eigenpairs from the lowest Ritz pairs, and returns their residuals' norms.
Vector NegativeEigenpairs::measure(const Vector& values, Index count) {
  magnitudes_ = -values.head(count);
  vectors_.resize(x0_.size(), count);
  Vector norms(count), vector;
  error_ = 0;
  for (Index j = 0; j < count; ++j) {
    subspace_.ritz_vector(j, vector, residuals_[j]);
    vectors_.col(j) = vector;
    norms[j] = residuals_[j].norm();
    error_ += norms[j] * norms[j] / magnitudes_[j];
  }
  error_ += 1.5 * norms.norm();
  return norms;
}

bool NegativeEigenpairs::expand(Index pair) {
  if (unpreconditioned_steps_ > 0 && working_.empty()) {
    --unpreconditioned_steps_;
    return subspace_.expand(residuals_[pair]);
  }
  Inverse& near = nearest(magnitudes_[pair]);
  Vector direction;
  if (&near != &base_ && !std::exchange(near.is_in_subspace, true)) {
    subspace_.expand(direction = near.of_x0);
  }
  near.factor.solve(direction = residuals_[pair]);
  return subspace_.expand(direction) || subspace_.expand(residuals_[pair]);
}

void NegativeEigenpairs::move_to(const Vector& z, double tolerance) {
  constexpr int kMostSteps = 80, kIdleSteps = 6;
  constexpr double kProductRounding = 1e-15;
  const double noise = kProductRounding * (norm_ + x0_.norm() * z.norm());
  if (!std::isfinite(noise)) {
    error_ = HUGE_VAL;
    return;
  }
  tolerance = std::max(tolerance, noise);
  const double resolution = std::max(base_.shift, noise);
  subspace_.move_to(z);
  bool has_probed = false;
  Vector previous = Vector::Constant(most_, HUGE_VAL);
  double best = HUGE_VAL;
  for (int step = 0, idle = 0;; ++step) {
    const Vector& values = subspace_.ritz_values();
    const Index count = std::min<Index>((values.array() < -resolution).count(), most_);
    if (count < most_ && !std::exchange(has_probed, true)) {
      probe(z);
      continue;
    }
    const Vector norms = measure(values, count);
    idle = norms.norm() < kResidualProgress * best ? 0 : idle + 1;
    best = std::min(best, norms.norm());
    const bool is_unpreconditioned = unpreconditioned_steps_ > 0 && working_.empty(),
               is_at_rounding = best < kNoiseMultiple * noise;
    if (error_ <= tolerance || (idle > 0 && is_at_rounding)) break;
    if (idle >= kIdleSteps || step >= kMostSteps) {
      if (!is_unpreconditioned) break;
      unpreconditioned_steps_ = step = idle = 0;
    }

    make_room(2 * count);
    bool has_grown = false;
    for (Index j = 0; j < count; ++j) {
      const double excess = norms[j] * (1.5 + norms[j] / magnitudes_[j]) * count / tolerance;
      if (excess <= 1) continue;
      const double rate = std::min(norms[j] / previous[j], kSlowestRate);
      previous[j] = is_unpreconditioned ? HUGE_VAL : norms[j];
      if (rate > 0 && -std::log(excess) / std::log(rate) > G0_.factor_cost() + 1) {
        inverse(magnitudes_[j], kFreshShift);
        previous[j] = HUGE_VAL;
      }
      has_grown |= expand(j);
    }
    if (!has_grown) break;
  }
  if (magnitudes_.size() < most_) error_ += resolution;
}

}  // namespace iqp
