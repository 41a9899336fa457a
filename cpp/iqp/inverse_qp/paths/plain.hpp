// A small dense problem from its data to its verdict, where Python's overhead would be most of the
// time. It takes only clear cases: whatever needs a message or a closer look is given back.
#pragma once

#include "iqp/inverse_qp/paths/unstructured.hpp"

namespace iqp {

// The multipliers are of all rows and then all bounds, positive at a lower limit.
struct PlainSolution : DualSolution {
  Mask at_lower, at_upper;
  Matrix G;  // empty on the low-rank path, which has the two below
  Vector magnitudes;
  Matrix vectors;
  double distance = 0;  // from (G0, c0)
  double stationarity = 0, complementarity = 0;
};

// lower ≤ (normalsᵀ·x, x) ≤ upper, where the bounds may be left out. G0 is symmetric and finite.
std::optional<PlainSolution> solve_plain(MatrixView G0, const Vector& c0, const Vector& x0,
                                         MatrixView normals, const Vector& lower,
                                         const Vector& upper, double active_tol, Settings settings);

}  // namespace iqp
