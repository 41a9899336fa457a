#pragma once

#include "iqp/estimator/models/objective_map.hpp"
#include "iqp/forward/forward_model.hpp"

namespace iqp {

// Draws of an objective. Each has a column or an entry of these.
struct ObjectiveDraws {
  Matrix thetas;
  Vector mus;
  Vector shares;  // of `scaled_costs`, which it adds to the known ones
};

// Returns the optima in these situations, for one draw after another. `data` has their known costs
// and regressors. The sets and the optima are not centred, so that a bound of zero is met exactly.
Optima drawn_optima(const ObjectiveMap& map, const ObjectiveData& data, const Polyhedra& sets,
                    MatrixView scaled_costs, const ObjectiveDraws& draws,
                    const Resources& resources);

}  // namespace iqp
