#pragma once

#include "iqp/inverse_qp/dual_problem.hpp"
#include "iqp/iteration/settings.hpp"
#include "iqp/linalg/stopwatch.hpp"

namespace iqp {

// The best point that the Newton method met, whatever its status.
struct DualSolution {
  Vector z, multipliers;
  Info info;
};

// The smoothing Newton method. Returns its best iterate and leaves the cone evaluated there,
// without smoothing. `clock` has been running since the solve began.
DualSolution smoothing_newton(const DualProblem& problem, const Vector& first_z,
                              const Settings& settings, const Stopwatch& clock);

}  // namespace iqp
