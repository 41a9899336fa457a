#pragma once

#include <memory>

#include "iqp/linalg/types.hpp"

namespace iqp {

// The active rows A, and the preconditioner [W⁻¹ Aᵀ; A −diag(softness)] for a diagonal W.
class Rows {
 public:
  virtual ~Rows() = default;

  virtual Index count() const = 0;
  // out = A·z
  virtual void multiply(VectorView z, VectorRef out) const = 0;
  // out += alpha·Aᵀ·multipliers
  virtual void add_transposed(double alpha, VectorView multipliers, VectorRef out) const = 0;
  // out = diag(A·W·Aᵀ)
  virtual void schur_diagonal(VectorView W, VectorRef out) const = 0;

  // The first so many rows are dense. `subset` has the chosen ones of those, and all that follow.
  virtual Index dense_count() const { return 0; }
  virtual std::unique_ptr<Rows> subset(const IndexVector&) const { return nullptr; }

  // The least softness, relative to the Schur diagonal, that makes dependent rows safe to factor.
  virtual double regularization() const { return 1e-13; }
  // Moves to a slower and more accurate factor, with less regularisation, if there is one.
  virtual void raise_precision() {}
  // From now on the factor leaves out no row, however soft.
  virtual void solve_exactly() {}
  virtual bool factor(VectorView W, VectorView softness) = 0;
  // True when a factor for the last W again would be much cheaper than for a new one.
  virtual bool prefers_same_weights() const { return false; }
  // True when the last factor turned out too poor to use, and the next will be of a better kind.
  virtual bool needs_refactoring() const { return false; }
  // Overwrites the two blocks of a right-hand side with the solution's.
  virtual void solve(VectorRef top, VectorRef bottom) const = 0;
  // The top block alone, for a zero bottom block.
  virtual void quick_solve(VectorRef top) const {
    Vector bottom = Vector::Zero(count());
    solve(top, bottom);
  }
  // True where that saves the products with A that dominate the time.
  virtual bool has_quick_solve() const { return false; }
};

// Dependent rows make the system singular. Extra softness acts as a proximal term on the
// multipliers: it changes the step and not the solution. This adds `share` of the least that the
// rows ask for, or more until there is a factor. False when there is none.
inline bool factor_with_regularization(Rows& rows, const Vector& W, double share,
                                       Vector& softness) {
  Vector diagonal(rows.count());
  rows.schur_diagonal(W, diagonal);
  for (share *= rows.regularization(); share < 1; share *= 10) {
    softness += share * diagonal;
    if (rows.factor(W, softness)) return true;
  }
  return false;
}

}  // namespace iqp
