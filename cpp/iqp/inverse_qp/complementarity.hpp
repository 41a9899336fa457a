#pragma once

#include <cmath>

namespace iqp {

// ρ − λ + t with ρ = √(λ² + 2κλt + t² + e²). For e = 0 it vanishes exactly where 0 ≤ λ ⊥ −t ≥ 0.
// κ = 0 is the Fischer–Burmeister function, and κ → 1 tends to −2·min(λ, −t). The value and the
// partial derivatives are each in a form that does not cancel.
class Complementarity {
 public:
  Complementarity(double multiplier, double row_value, double smoothing, double kappa)
      : lambda_(multiplier),
        t_(row_value),
        e_(smoothing),
        kappa_(kappa),
        rho_(std::sqrt(square(lambda_ + kappa_ * t_) + remainder(t_))) {}

  double value() const {
    if (lambda_ <= t_) return rho_ - lambda_ + t_;
    return (2 * (1 + kappa_) * lambda_ * t_ + square(e_)) / (rho_ + lambda_ - t_);
  }
  double by_row_value() const { return one_plus(t_ + kappa_ * lambda_, lambda_); }
  double by_minus_multiplier() const { return one_plus(-lambda_ - kappa_ * t_, t_); }
  double by_smoothing() const { return e_ / rho_; }

 private:
  static double square(double x) { return x * x; }
  double remainder(double other) const { return (1 - square(kappa_)) * square(other) + square(e_); }
  // 1 + x/ρ, where ρ² = x² + remainder(other)
  double one_plus(double x, double other) const {
    return x < 0 ? remainder(other) / (rho_ * (rho_ - x)) : 1 + x / rho_;
  }

  double lambda_, t_, e_, kappa_, rho_;
};

}  // namespace iqp
