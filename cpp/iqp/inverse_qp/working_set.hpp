#pragma once

#include "iqp/inverse_qp/newton.hpp"

namespace iqp {

// Calls smoothing_newton, on a working set where dense rows far outnumber the variables. At most n
// rows need a multiplier, so it adds the most violated rows and repeats. The rounds share one
// history and one budget.
DualSolution solve_dual(const DualProblem& problem, const Vector& first_z, const Settings& settings,
                        const Stopwatch& clock);

}  // namespace iqp
