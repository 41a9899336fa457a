#pragma once

#include "dual_problem.hpp"
#include "settings.hpp"
#include "stopwatch.hpp"

namespace iqp {

struct DualSolution {
  Vector z, multipliers;
  Info info;
};

// The smoothing Newton method. Returns its best iterate and leaves the cone evaluated there,
// without smoothing. `clock` has been running since the solve began.
DualSolution smoothing_newton(const DualProblem& problem, const Vector& first_z,
                              const Settings& settings, const Stopwatch& clock);

}  // namespace iqp
