// The unsmoothed optimality conditions, relative to the data.
#pragma once

#include "iqp/newton/dual_problem.hpp"
#include "iqp/newton/incumbent.hpp"

namespace iqp {

struct Estimate {
  double residual;    // with the force as last evaluated
  double cone_error;  // how much smoothing or inexactness in that force may hide
};

// Costs O(n + p); `point` must be the last that the cone evaluated.
Estimate estimate_residual(const DualProblem& problem, const Point& point);

// Evaluates the cone at z without smoothing, and zeroes the multipliers of rows that do not bind.
Candidate certify(const DualProblem& problem, const Vector& z, Vector multipliers,
                  double least_force);

// The cone's projection error, relative to the data.
double relative_projection_error(const DualProblem& problem, const Vector& z);

}  // namespace iqp
