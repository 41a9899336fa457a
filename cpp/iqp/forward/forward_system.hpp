#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// One forward problem at a time: min ½yᵀGy + costᵀy with lower ≤ (y, Aᵀy) ≤ upper, which is n
// bounds and then m rows. Its Newton system is
//
//   G·Δy − [I A]·Δu = top            [I A]ᵀ·Δy + Δu/weights = targets
//
// A weight is zero where there is no limit, and infinite on an equality.
class ForwardSystem {
 public:
  virtual ~ForwardSystem() = default;

  // Turns to decision k.
  virtual void load(Index k) = 0;
  // Aᵀy.
  virtual void row_values(VectorView y, VectorRef out) const = 0;
  // Adds G·y − A·u.
  virtual void add_gradient(VectorView y, VectorView u, VectorRef out) const = 0;
  // False if rounding leaves the system without a factor.
  virtual bool factor(const Vector& weights) = 0;
  // `top` becomes Δy, and `targets` Δu.
  virtual void solve(Vector& top, Vector& targets) const = 0;
  // Δy for a change in the costs. It is its own adjoint.
  virtual Vector response(Vector change) const {
    Vector targets = Vector::Zero(lower.size());
    solve(change *= -1, targets);
    return change;
  }
  // What is observed of the decision y.
  virtual Vector observed(VectorView y) const { return y; }
  virtual Vector observed_change(VectorView step) const { return step; }
  // About the memory that it holds once it is factored.
  virtual double bytes() const = 0;

  Vector cost, lower, upper;

 protected:
  // Stands for the infinite weight of a variable whose bounds meet.
  static constexpr double kFixedWeight = 1e40;
};

}  // namespace iqp
