#pragma once

#include "iqp/conic/parameter_map.hpp"
#include "iqp/inverse_qp/paths/blocks.hpp"
#include "iqp/linalg/chordal.hpp"

namespace iqp {

// A solution with the parameters of its G.
struct ParametrizedSolution : DualSolution {
  Vector theta;
  Vector cone_multiplier;       // packed
  Vector last_cone_multiplier;  // if the problem is infeasible, it grows along a proof
};

// Solves for G = G(θ), estimated as G(θ0). problem.c0 includes the gradient of G's offset.
//
// Without the cone, G is a projection onto a subspace. That is tried first, unless
// `uses_convex_loop`. A map of entries imposes the cone on `cliques`; if it needs to and there are
// none, this throws UnsuitableEstimate.
ParametrizedSolution solve_parametrized(const ParameterMap& map, const Cliques& cliques,
                                        const Vector& theta0, const Problem& problem,
                                        const Settings& settings, bool uses_convex_loop);

// Does the work of solve_blocks by the convex loop, which is slower. G is then an unknown and not a
// projection, so its rounding does not grow with ‖x0‖·‖z‖.
BlockSolution solve_blocks_in_parameters(const SparseMatrix& G0, const IndexVector& members,
                                         const IndexVector& starts, const Problem& problem,
                                         const Settings& settings);

}  // namespace iqp
