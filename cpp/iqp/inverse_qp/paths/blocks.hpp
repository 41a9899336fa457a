#pragma once

#include "iqp/inverse_qp/paths/problem.hpp"

namespace iqp {

// A solution with its block diagonal G.
struct BlockSolution : DualSolution {
  SparseMatrix G;
};

// Solves for a block diagonal G. Block b has the variables members[starts[b] … starts[b + 1]),
// ascending, and G0 has no entry outside the blocks.
BlockSolution solve_blocks(const SparseMatrix& G0, const IndexVector& members,
                           const IndexVector& starts, const Problem& problem,
                           const Settings& settings);
// Assembles a sparse matrix from `block(b)`, which is called for each block in turn.
template <typename Block>
SparseMatrix block_diagonal(Index n, const IndexVector& members, const IndexVector& starts,
                            const Block& block) {
  SparseMatrix G(n, n);
  int* first = G.outerIndexPtr();
  for (Index b = 0; b + 1 < starts.size(); ++b) {
    for (Index k = starts[b]; k < starts[b + 1]; ++k)
      first[members[k] + 1] = starts[b + 1] - starts[b];
  }
  for (Index j = 0; j < n; ++j) first[j + 1] += first[j];
  G.resizeNonZeros(first[n]);
  for (Index b = 0; b + 1 < starts.size(); ++b) {
    const auto& values = block(b);
    for (Index k = 0; k < values.cols(); ++k) {
      const int place = first[members[starts[b] + k]];
      std::copy_n(values.col(k).data(), values.rows(), G.valuePtr() + place);
      std::copy_n(members.data() + starts[b], values.rows(), G.innerIndexPtr() + place);
    }
  }
  return G;
}

}  // namespace iqp
