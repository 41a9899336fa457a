#pragma once

#include <functional>
#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// Preconditioned conjugate gradients that keep their directions. Each new one is made conjugate to
// all of those, so rounding does not decide the answer, and a later right-hand side starts from
// what the earlier ones have found.
class ConjugateDirections {
 public:
  using Operator = std::function<Vector(const Vector&)>;

  // Both are symmetric and positive definite. An empty `apply` means that `precondition` is exact.
  ConjugateDirections(Operator apply, Operator precondition)
      : apply_(std::move(apply)), precondition_(std::move(precondition)) {}

  // The tolerance is for the residual over the right-hand side, in the preconditioner's norm.
  Vector solve(Vector rhs, double tolerance, int most_products);
  int products() const { return products_; }

 private:
  const Operator apply_, precondition_;
  std::vector<std::pair<Vector, Vector>> directions_;  // each d with K·d, scaled to dᵀK·d = 1
  int products_ = 0;
};

}  // namespace iqp
