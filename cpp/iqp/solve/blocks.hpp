#pragma once

#include "iqp/solve/problem.hpp"

namespace iqp {

struct BlockSolution : DualSolution {
  SparseMatrix G;
};

// For a block diagonal G. Block b has the variables members[starts[b] … starts[b + 1]), ascending,
// and G0 has no entry outside the blocks.
BlockSolution solve_blocks(const SparseMatrix& G0, const IndexVector& members,
                           const IndexVector& starts, const Problem& problem,
                           const Settings& settings);

}  // namespace iqp
