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
  virtual void add_forces(VectorView y, VectorView u, VectorRef out) const = 0;
  virtual bool factor(const Vector& weights) = 0;
  // `top` becomes Δy, and `targets` Δu.
  virtual void solve(Vector& top, Vector& targets) const = 0;

  Vector cost, lower, upper;
};

}  // namespace iqp
