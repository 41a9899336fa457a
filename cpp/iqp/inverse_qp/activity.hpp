// Finds the constraints that are active at a decision.
#pragma once

#include <optional>
#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// lower ≤ normalsᵀ·x ≤ upper. With neither kind of normals, these are bounds on x.
struct ConstraintBlock {
  VectorView lower, upper;
  std::optional<MatrixView> dense = {};
  const SparseMatrix* sparse = nullptr;
};

// A row a is active if its slack is at most active_tol·(|a|·sizes + max|a∘scale|), or with errors
// at most |a|·errors. With errors, only the nearer of two opposite sides is active.
struct ActivityTolerances {
  double active_tol = 0;
  Vector sizes;        // of x's entries
  Vector scale = {};   // empty for ones
  Vector errors = {};  // of x's entries, or empty
};

// An equality is active on both sides, wherever x is.
struct Activity {
  Vector lower_slacks, upper_slacks;
  Vector terms, units;  // |a|·sizes and max|a∘scale|
  Vector allowed_slacks;
  Mask at_lower, at_upper;
};

std::vector<Activity> find_activity(const std::vector<ConstraintBlock>& blocks, VectorView x,
                                    const ActivityTolerances& tolerances);

}  // namespace iqp
