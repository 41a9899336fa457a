#pragma once

#include "iqp/conic/parameter_map.hpp"
#include "iqp/inverse_qp/paths/blocks.hpp"
#include "iqp/linalg/chordal.hpp"

namespace iqp {

// With G's parameters.
struct ParametrizedSolution : DualSolution {
  Vector theta;
  Vector cone_multiplier;       // packed
  Vector last_cone_multiplier;  // where there is no answer, it grows along a proof of that
};

// For G = G(θ), estimated as G(θ0). problem.c0 includes the gradient of G's offset.
//
// Without the cone, G is a projection onto a subspace. That is tried first, unless `is_careful`.
// A map of entries takes the cone on `cliques`. Where there are none, and that first try does not
// serve, this throws UnsuitableEstimate.
ParametrizedSolution solve_parametrized(const ParameterMap& map, const Cliques& cliques,
                                        const Vector& theta0, const Problem& problem,
                                        const Settings& settings, bool is_careful);

// The same by the convex loop, which is slower. G is then an unknown of its own and not a
// projection, so its rounding does not grow with ‖x0‖·‖z‖.
BlockSolution solve_blocks_in_parameters(const SparseMatrix& G0, const IndexVector& members,
                                         const IndexVector& starts, const Problem& problem,
                                         const Settings& settings);

}  // namespace iqp
