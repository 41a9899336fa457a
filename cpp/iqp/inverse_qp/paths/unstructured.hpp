// The paths for a G without structure.
#pragma once

#include "iqp/inverse_qp/jacobian/arrowhead/projection.hpp"
#include "iqp/inverse_qp/jacobian/low_rank/estimate_operator.hpp"
#include "iqp/inverse_qp/jacobian/sparse/resolvents.hpp"
#include "iqp/inverse_qp/paths/problem.hpp"

namespace iqp {

struct GeneralSolution : DualSolution {
  Projection G;
};

// G* = G0 − Bz + vectors·diag(magnitudes)·vectorsᵀ
struct LowRankSolution : DualSolution {
  Vector magnitudes;
  Matrix vectors;
};

// G* is the projection of G0 − Bz, and is not formed.
struct SparseSolution : DualSolution {
  Vector gradient;     // G*·x0
  double change_norm;  // ‖G* − G0‖
};

// Solves for any sparse G0, with a G* that is within `error` of the projection.
SparseSolution solve_sparse(const OrderedEstimate& G0, double error, const Problem& problem,
                            const Settings& settings);
// Solves for any dense G0. `shared` is its eigenbasis, or null.
GeneralSolution solve_general(MatrixView G0, std::shared_ptr<const Eigenbasis> shared,
                              const Problem& problem, const Settings& settings);
// Solves without an eigendecomposition, or throws UnsuitableEstimate if G0 has more than
// `most_negative` negative eigenvalues. With `members`, G0 is their block and the rest of G is
// fixed.
LowRankSolution solve_low_rank(const EstimateOperator& G0, Index most_negative,
                               const IndexVector& members, const Problem& problem,
                               const Settings& settings);
// Only c moves. problem.c0 is the whole gradient at x0.
DualSolution solve_fixed(const Problem& problem, const Settings& settings);

}  // namespace iqp
