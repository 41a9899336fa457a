#pragma once

#include "iqp/iteration/settings.hpp"
#include "iqp/linalg/stopwatch.hpp"
#include "iqp/newton/dual_problem.hpp"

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
