// The three paths for a G without structure.
#pragma once

#include "iqp/cones/low_rank/convex_estimate.hpp"
#include "iqp/solve/problem.hpp"

namespace iqp {

// G* = (G0 if adds_to_G0) + half·halfᵀ + left·rightᵀ + right·leftᵀ
struct GeneralSolution : DualSolution {
  Matrix factors;  // [half, left, right]
  Index half_width = 0;
  bool adds_to_G0 = false;
};

// G* = G0 − Bz + magnitude·vector·vectorᵀ
struct LowRankSolution : DualSolution {
  double magnitude = 0;
  Vector vector;
};

GeneralSolution solve_general(MatrixView G0, const Problem& problem, const Settings& settings);
// Throws UnsuitableEstimate unless G0 is semidefinite. If there are `members`, G0 is their block,
// and the rest of G is fixed.
LowRankSolution solve_low_rank(const ConvexEstimate& G0, const IndexVector& members,
                               const Problem& problem, const Settings& settings);
// Only c moves. problem.c0 is the whole gradient at x0.
DualSolution solve_fixed(const Problem& problem, const Settings& settings);

}  // namespace iqp
