#include "iqp/solve/parametrized.hpp"

#include "iqp/cones/linear_cone.hpp"
#include "iqp/solve/decision_on_cliques.hpp"

namespace iqp {
namespace {

ParametrizedSolution solve_in_subspace(const ParameterMap& map, const Vector& theta0,
                                       const Problem& problem, const Settings& settings,
                                       const Stopwatch& clock) {
  const SparseMatrix gradients = map.gradient_map(problem.x0);
  const Vector first_gradient = sparse_product(gradients, theta0);
  LinearCone cone(first_gradient, gradients);
  Settings inner;
  inner.tolerance = settings.tolerance / 10;
  inner.least_gradient = settings.least_gradient;
  DualSolution dual = problem.solve(cone, *problem.rows.in_own_coordinates(clock),
                                    first_gradient.norm(), inner, clock);
  Vector theta = theta0 - sparse_transposed_product(gradients, dual.z);
  return {std::move(dual), std::move(theta), Vector::Zero(map.packed_size()), {}};
}

ParametrizedSolution solve_in_cone(OneDecision&& model, bool imposes_cone, ConvexLoop& loop) {
  model.start(imposes_cone);
  const Status status = loop.run(model, OneDecision::kPatience);
  const ConvexSolution& best = model.best();
  return {{best.z, best.multipliers, loop.finish(status)},
          best.theta,
          best.cone_multiplier,
          model.cone().is_imposed() ? model.cone().multiplier() : best.cone_multiplier};
}

}  // namespace

ParametrizedSolution solve_parametrized(const ParameterMap& map, const Cliques& cliques,
                                        const Vector& theta0, const Problem& problem,
                                        const Settings& settings, bool is_careful) {
  const Stopwatch clock(settings.time_limit);
  ConvexLoop loop(settings, clock);
  std::optional<CliqueBarrier> on_cliques;
  if (!map.has_blocks()) on_cliques.emplace(map, cliques);
  bool leaves_cone = false;
  if (!is_careful && settings.max_iterations > 0 && loop.record(1)) {
    ParametrizedSolution found = solve_in_subspace(map, theta0, problem, settings, clock);
    const double s = problem.x0_norm, typical_change = problem.c0.norm() * s / (1 + s * s);
    constexpr double kLeastShare = 1e-4;  // for estimates of zero
    const double margin = kGoalShare * settings.tolerance *
                          (problem.G0_norm + found.theta.norm() + kLeastShare * typical_change);
    leaves_cone = on_cliques ? on_cliques->is_violated(found.theta, margin)
                             : ConeBarrier(map).violation(found.theta, margin) > 0;
    if (found.info.status == Status::kSolved && !leaves_cone) {
      loop.record(found.info.history.back().residual);
      found.info = loop.finish(Status::kSolved);
      return found;
    }
  }
  if (!on_cliques)
    return solve_in_cone(DecisionOnBlocks(map, theta0, problem, settings, clock), leaves_cone,
                         loop);
  if (cliques.members.size() == 0) throw UnsuitableEstimate("the cone is needed");
  return solve_in_cone(DecisionOnCliques(map, theta0, problem, settings, clock, *on_cliques), true,
                       loop);
}

}  // namespace iqp
