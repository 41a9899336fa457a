#pragma once

#include "iqp/solve/problem.hpp"

namespace iqp {

// With G's blocks.
struct BlockSolution : DualSolution {
  SparseMatrix G;
};

// For a block diagonal G. Block b has the variables members[starts[b] … starts[b + 1]), ascending,
// and G0 has no entry outside the blocks.
BlockSolution solve_blocks(const SparseMatrix& G0, const IndexVector& members,
                           const IndexVector& starts, const Problem& problem,
                           const Settings& settings);
// The same by the convex loop, which is slower. G is then an unknown of its own and not a
// projection, so its rounding does not grow with ‖x0‖·‖z‖.
BlockSolution solve_blocks_in_parameters(const SparseMatrix& G0, const IndexVector& members,
                                         const IndexVector& starts, const Problem& problem,
                                         const Settings& settings);

}  // namespace iqp
