// The optimality conditions of one forward problem.
#pragma once

#include "iqp/forward/qp.hpp"

namespace iqp {

// Puts a variable whose bound has a multiplier on that bound, and zeroes the multipliers of
// inactive constraints.
void settle(const Qp& qp, VectorRef y, VectorRef u);

// Tests each optimality condition relative to its own terms.
class KktTest {
 public:
  KktTest(const Qp& qp, const Vector& y, const Vector& u);

  bool is_feasible() const { return is_feasible_; }
  bool holds() const { return is_feasible_ && (residuals_.array() <= allowed_.array()).all(); }
  // Whether they hold once the rounding of the largest cost or curvature is allowed everywhere.
  bool holds_normwise() const;
  // An objective scale to try next. It resolves the variable with the worst residual; or, if a row
  // is missed, lets the stiffest variable outweigh the rows' regularisation.
  double next_objective(const Vector& unit) const;

 private:
  const Vector sizes_;
  Vector residuals_, terms_, allowed_;
  double least_size_;
  bool is_feasible_;
};

}  // namespace iqp
