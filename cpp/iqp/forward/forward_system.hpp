#pragma once

#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// The Newton system of one forward problem, whose limits are n bounds and then m rows A:
//
//   G·Δy − [I A]·Δu = top            [I A]ᵀ·Δy + Δu/weights = targets
//
// A weight is zero where there is no limit, and infinite on an equality.
class ForwardSystem {
 public:
  explicit ForwardSystem(const Matrix& G) : G_(G), is_diagonal_(G.isDiagonal(0)) {}

  // Adds G·y.
  void add_curvature(VectorView y, VectorRef out) const;
  bool factor(MatrixView rows, const Vector& weights);
  // `top` becomes Δy, and `targets` Δu.
  void solve(MatrixView rows, Vector& top, Vector& targets) const;
  // P, with Δy = P·top for zero targets.
  Matrix sensitivity() const;

 private:
  // rows·L⁻ᵀ or rows·L⁻¹, for the factor L of G with the folded limits.
  void divide(bool is_transposed, MatrixRef rows) const;

  const Matrix& G_;
  const bool is_diagonal_;
  bool has_diagonal_factor_ = false;
  Vector weights_;           // of the limits that are folded into G, and zero for the others
  std::vector<Index> firm_;  // the rows that have a Schur complement instead
  Matrix factor_, turned_, schur_;
};

}  // namespace iqp
