// Where to start learning the parameters of programs, from the mean of what was observed.
#pragma once

#include "iqp/estimator/estimate.hpp"
#include "iqp/estimator/models/program_map.hpp"

namespace iqp {

// The variables that best give these means, by the equalities. They may be many spreads from zero.
// The terms and the means are scaled, and a mean may be NaN.
Vector mean_decision(const Terms& terms, const Parametrization& parametrization,
                     const Vector& observed_means);

// The θ of a convex estimate. A weight that is zero there would have no gradient in its logarithm,
// so it is made merely small.
Vector start_near(const ProgramMap& map, const Vector& values);

// A group of the prior for each parameter, about its first value or else about a natural one.
InitialGuess first_guess(const ProgramMap& map);

}  // namespace iqp
