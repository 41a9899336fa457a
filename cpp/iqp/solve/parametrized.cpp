#include "iqp/solve/parametrized.hpp"

#include "iqp/cones/linear_cone.hpp"
#include "iqp/solve/one_decision.hpp"

namespace iqp {
namespace {

ParametrizedSolution solve_in_subspace(const ParameterMap& map, const Vector& theta0,
                                       const Problem& problem, const Settings& settings,
                                       const Stopwatch& clock) {
  const SparseMatrix forces = map.force_map(problem.x0);
  const Vector first_force = sparse_product(forces, theta0);
  LinearCone cone(first_force, forces);
  Settings inner;
  inner.tolerance = settings.tolerance / 10;
  inner.least_force = settings.least_force;
  DualSolution dual = problem.solve(cone, *problem.rows.in_own_coordinates(clock),
                                    first_force.norm(), inner, clock);
  Vector theta = theta0 - sparse_transposed_product(forces, dual.z);
  return {std::move(dual), std::move(theta), Vector::Zero(map.packed_size()), {}};
}

}  // namespace

ParametrizedSolution solve_parametrized(const ParameterMap& map, const Vector& theta0,
                                        const Problem& problem, const Settings& settings,
                                        bool is_careful) {
  const Stopwatch clock(settings.time_limit);
  ConvexLoop loop(settings, clock);
  bool leaves_cone = false;
  if (!is_careful && settings.max_iterations > 0 && loop.record(1)) {
    ParametrizedSolution found = solve_in_subspace(map, theta0, problem, settings, clock);
    const ConeBarrier cone(map);
    const double s = problem.x0_norm, typical_change = problem.c0.norm() * s / (1 + s * s);
    const double margin =
        0.1 * settings.tolerance * (problem.G0_norm + found.theta.norm() + 1e-4 * typical_change);
    leaves_cone = cone.violation(cone.excess(found.theta), margin) > 0;
    if (found.info.status == Status::kSolved && !leaves_cone) {
      loop.record(found.info.history.back().residual);
      found.info = loop.finish(Status::kSolved);
      return found;
    }
  }
  OneDecision model(map, theta0, problem, settings, clock);
  model.start(leaves_cone);
  const Status status = loop.run(model, OneDecision::kPatience);
  const ConvexSolution& best = model.best();
  return {{best.z, best.multipliers, loop.finish(status)},
          best.theta,
          best.cone_multiplier,
          model.cone().is_imposed() ? model.cone().multiplier() : best.cone_multiplier};
}

}  // namespace iqp
