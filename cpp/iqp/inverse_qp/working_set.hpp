#pragma once

#include "iqp/inverse_qp/newton.hpp"

namespace iqp {

// As smoothing_newton. At most n rows need a multiplier, so where dense rows far outnumber the
// variables this solves on a working set, adds the most violated rows, and repeats. The rounds
// share one history and one budget.
DualSolution solve_dual(const DualProblem& problem, const Vector& first_z, const Settings& settings,
                        const Stopwatch& clock);

}  // namespace iqp
