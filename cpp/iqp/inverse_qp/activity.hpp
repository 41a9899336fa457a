// Which limits a decision is on.
#pragma once

#include <optional>
#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// lower ≤ normalsᵀ·x ≤ upper. With neither kind of normals, these are bounds on x.
struct LimitBlock {
  VectorView lower, upper;
  std::optional<MatrixView> dense = {};
  const SparseMatrix* sparse = nullptr;
};

// A row a is active within active_tol·(|a|·sizes + max|a∘scale|) of a limit. With errors, it is
// active within |a|·errors, and of two limits that face each other across a gap only the nearer is.
struct Exactness {
  double active_tol = 0;
  Vector sizes;        // of x's entries
  Vector scale = {};   // empty for ones
  Vector errors = {};  // of x's entries, or empty
};

// An equality is at both of its limits, wherever x is.
struct Activity {
  Vector lower_slacks, upper_slacks;
  Vector terms, units;  // |a|·sizes and max|a∘scale|
  Vector windows;
  Mask at_lower, at_upper;
};

std::vector<Activity> find_activity(const std::vector<LimitBlock>& blocks, VectorView x,
                                    const Exactness& exactness);

}  // namespace iqp
