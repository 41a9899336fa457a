#pragma once

#include <functional>
#include <memory>

#include "iqp/forward/row_cone.hpp"
#include "iqp/linalg/simd.hpp"

namespace iqp {

// A forward problem in each lane: min ½yᵀGy + costᵀy with lower ≤ (y, Aᵀy) ≤ upper, which is n
// bounds and then m rows. All vectors are interleaved. The Newton system is
//
//   G·Δy − [I A]·Δu = top            [I A]ᵀ·Δy + Δu/weights = targets
//
// A weight is zero where there is no bound, and infinite on an equality. The last rows may lie in
// cones instead, and then have a block of the inverse Hessian in place of 1/weights.
class ForwardSystem {
 public:
  explicit ForwardSystem(Index lane_count, RowCones row_cones = {})
      : lanes(lane_count),
        cones(std::move(row_cones)),
        inverse_hessians_(Matrix::Ones(3 * cones.size() + 2 * row_count(cones), lanes)) {}
  virtual ~ForwardSystem() = default;

  // Loads these decisions. The last one also fills any lanes that are left.
  virtual void load(const IndexVector& decisions) = 0;
  // Aᵀy.
  virtual void row_values(VectorView y, VectorRef out) const = 0;
  // Adds G·y − A·u.
  virtual void add_gradient(VectorView y, VectorView u, VectorRef out) const = 0;
  // False where rounding leaves the system without a factor.
  virtual LaneMask factor(const Vector& weights) = 0;
  // `top` becomes Δy, and `targets` Δu.
  virtual void solve(Vector& top, Vector& targets) const = 0;

  // What is observed of the decision y and its multipliers.
  virtual Vector observed(const Vector& y, const Vector& /*u*/) const { return y; }
  virtual Vector observed_change(const Vector& y_step, const Vector& /*u_step*/) const {
    return y_step;
  }
  // The change in what is observed for one in the optimality conditions, and the adjoint of that.
  // Unless a derived class says otherwise, the conditions change by a gradient.
  virtual Index condition_count() const { return cost.size() / lanes; }
  virtual Vector response(Vector change) const = 0;
  virtual Vector adjoint_response(Vector by_cell) const { return response(std::move(by_cell)); }
  // The lower triangle, row by row, of P·diag(weights)·P for the symmetric response P.
  virtual Vector squared_response(const Vector& weights) const;
  // About the memory that it holds once it is factored.
  virtual double bytes() const = 0;

  // To be set before `factor`.
  InverseHessian inverse_hessian(Index cone, Index lane) const {
    return {&inverse_hessians_(3 * cone + 2 * cones[cone].first, lane), cones[cone].size};
  }

  const Index lanes;
  const RowCones cones;
  Vector cost, lower, upper;
  Vector apex;  // the cones' rows, less this, lie in the cones

 protected:
  // Stands for the infinite weight of a variable whose bounds meet.
  static constexpr double kFixedWeight = 1e40;

 private:
  mutable Matrix inverse_hessians_;
};

// The costs of one decision.
using CostSource = std::function<Vector(Index)>;

inline Vector ForwardSystem::squared_response(const Vector& weights) const {
  const Index n = weights.size() / lanes;
  Vector triangle(n * (n + 1) / 2 * lanes);
  for (Index i = 0; i < n; ++i) {
    Vector column = Vector::Zero(weights.size());
    column.segment(i * lanes, lanes).setOnes();
    column = response(std::move(column));
    column.array() *= weights.array();
    triangle.segment(i * (i + 1) / 2 * lanes, (i + 1) * lanes) =
        response(std::move(column)).head((i + 1) * lanes);
  }
  return triangle;
}

}  // namespace iqp
