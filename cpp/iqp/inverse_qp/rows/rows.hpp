#pragma once

#include <memory>

#include "iqp/linalg/types.hpp"

namespace iqp {

// The active rows A, and the preconditioner [W⁻¹ Aᵀ; A −diag(dual_diagonal)] for a diagonal W. The
// dual diagonal, q in docs/method.md, is near zero where a row binds, and large where it does not.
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

  // The number of dense rows, which come first. `subset` keeps the chosen ones and all other rows.
  virtual Index dense_count() const { return 0; }
  virtual std::unique_ptr<Rows> subset(const IndexVector&) const { return nullptr; }

  // The least dual diagonal, relative to the Schur diagonal, that makes dependent rows safe to
  // factor.
  virtual double regularization() const { return 1e-13; }
  // Moves to a slower and more accurate factor, with less regularisation, if there is one.
  virtual void raise_precision() {}
  // Keeps every row in the factor from now on, however large its dual diagonal.
  virtual void solve_exactly() {}
  virtual bool factor(VectorView W, VectorView dual_diagonal) = 0;
  // True when a factor for the last W again would be much cheaper than for a new one.
  virtual bool prefers_same_weights() const { return false; }
  // True when the last factor turned out too poor to use, and the next will be of a better kind.
  virtual bool needs_refactoring() const { return false; }
  // Overwrites the two blocks of a right-hand side with the solution's.
  virtual void solve(VectorRef top, VectorRef bottom) const = 0;
  // Solves for the top block alone, where the bottom of the right-hand side is zero.
  virtual void solve_top(VectorRef top) const {
    Vector bottom = Vector::Zero(count());
    solve(top, bottom);
  }
  // True where `solve_top` saves the products with A that dominate the time.
  virtual bool has_cheap_top_solve() const { return false; }
};

// Factors with `share` of the rows' regularisation added to the dual diagonal, or with more until
// that succeeds; false if it never does. Dependent rows need this. It acts as a proximal term on
// the multipliers, so it changes the step and not the solution.
inline bool factor_with_regularization(Rows& rows, const Vector& W, double share,
                                       Vector& dual_diagonal) {
  Vector diagonal(rows.count());
  rows.schur_diagonal(W, diagonal);
  for (share *= rows.regularization(); share < 1; share *= 10) {
    dual_diagonal += share * diagonal;
    if (rows.factor(W, dual_diagonal)) return true;
  }
  return false;
}

}  // namespace iqp
