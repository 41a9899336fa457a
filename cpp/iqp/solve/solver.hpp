// The three ways to pair a cone term with the active rows and run Newton's method on them.
#pragma once

#include <optional>

#include "iqp/cones/low_rank/convex_estimate.hpp"
#include "iqp/newton/newton.hpp"

namespace iqp {

// General rows, one to a column of `dense` or of `sparse`, and then the rows sign·e_variable.
struct ActiveRows {
  std::optional<MatrixView> dense;
  SparseMatrix sparse;
  IndexVector bound_variables;
  Vector bound_signs;
  Mask is_equality;
};

struct Problem {
  Vector c0, x0;
  double G0_norm = 0;  // Frobenius
  ActiveRows rows;
};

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
// Throws UnsuitableEstimate unless G0 is semidefinite.
LowRankSolution solve_low_rank(const ConvexEstimate& G0, const Problem& problem,
                               const Settings& settings);
// Only c moves. problem.c0 is the whole gradient at x0.
DualSolution solve_fixed(const Problem& problem, const Settings& settings);

}  // namespace iqp
