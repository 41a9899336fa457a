// Forward problems that share G, with the linear system that suits them.
#pragma once

#include "iqp/forward/forward_problems.hpp"
#include "iqp/forward/sparse_system.hpp"

namespace iqp {

// sparse + factors·diag(signs)·factorsᵀ. If there are factors, `sparse` is diagonal.
struct Hessian {
  SparseMatrix sparse;
  Matrix factors{};
  Index negative_count = 0;  // of the signs, which are the last ones

  Vector signs() const;
  Vector diagonal() const;
  Vector product(const Vector& y) const;
};

// Returns the pattern for the sparse system, or null for the dense one, which needs dense rows.
// Unless `may_be_full`, that is taken only where it forms no matrix of G's size.
std::shared_ptr<const KktPattern> pattern_if_quicker(const Hessian& G, const Polyhedra& sets,
                                                     bool may_be_full);

// The sets must outlive the result.
ForwardProblems qp_problems(std::shared_ptr<const KktPattern> pattern, Hessian G, CostSource costs,
                            const Polyhedra& sets);

}  // namespace iqp
