#include "iqp/conic/one_decision/parametrized.hpp"

#include "iqp/conic/one_decision/decision_on_cliques.hpp"
#include "iqp/conic/one_decision/restricted_cone.hpp"
#include "iqp/inverse_qp/jacobian/linear_cone.hpp"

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

// Each round imposes the cone where the last θ left it. Nothing if that does not settle.
std::optional<ParametrizedSolution> solve_in_restricted_cone(
    const ParameterMap& map, const Vector& theta0, const Problem& problem, const Settings& settings,
    const Stopwatch& clock, ParametrizedSolution found, double margin) {
  RestrictedCone cone(map);
  if (!cone.is_small()) return {};
  const SparseMatrix gradients = map.gradient_map(problem.x0);
  Settings inner = settings;
  inner.observer = nullptr;
  for (cone.extend(found.theta, margin); cone.is_small();) {
    const ParameterMap restricted = cone.map();
    ConvexLoop loop(inner, clock);
    found = solve_in_cone(DecisionOnBlocks(restricted, gradients, theta0, problem, inner, clock),
                          true, loop);
    if (found.info.status != Status::kSolved) break;
    found.last_cone_multiplier = found.cone_multiplier = cone.lifted(found.cone_multiplier);
    if (!cone.extend(found.theta, margin)) return found;
  }
  return {};
}

}  // namespace

ParametrizedSolution solve_parametrized(const ParameterMap& map, const Cliques& cliques,
                                        const Vector& theta0, const Problem& problem,
                                        const Settings& settings, bool uses_convex_loop) {
  const Stopwatch clock(settings.time_limit);
  ConvexLoop loop(settings, clock);
  std::optional<CliqueBarrier> on_cliques;
  if (!map.has_blocks()) on_cliques.emplace(map, cliques);
  bool leaves_cone = false;
  if (!uses_convex_loop && settings.max_iterations > 0 && loop.record(1)) {
    ParametrizedSolution found = solve_in_subspace(map, theta0, problem, settings, clock);
    const double s = problem.x0_norm, typical_change = problem.c0.norm() * s / (1 + s * s);
    const double margin = kGoalShare * settings.tolerance *
                          (problem.G0_norm + found.theta.norm() + kRoundingShare * typical_change);
    leaves_cone = on_cliques ? on_cliques->is_violated(found.theta, margin)
                             : ConeBarrier(map).violation(found.theta, margin) > 0;
    if (leaves_cone && !on_cliques) {
      const auto inside =
          solve_in_restricted_cone(map, theta0, problem, settings, clock, found, margin);
      if (inside) found = *inside, leaves_cone = false;
    }
    if (found.info.status == Status::kSolved && !leaves_cone) {
      loop.record(found.info.history.back().residual);
      found.info = loop.finish(Status::kSolved);
      return found;
    }
  }
  if (!on_cliques)
    return solve_in_cone(
        DecisionOnBlocks(map, map.gradient_map(problem.x0), theta0, problem, settings, clock),
        leaves_cone, loop);
  if (cliques.members.size() == 0) throw UnsuitableEstimate("the cone is needed");
  return solve_in_cone(DecisionOnCliques(map, theta0, problem, settings, clock, *on_cliques), true,
                       loop);
}

BlockSolution solve_blocks_in_parameters(const SparseMatrix& G0, const IndexVector& members,
                                         const IndexVector& starts, const Problem& problem,
                                         const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  const Index n = problem.x0.size();
  const auto map = ParameterMap::of_full_blocks(members, starts, Vector::Zero(n));
  Vector packed(map.packed_size());
  for (Index entry = 0; entry < packed.size(); ++entry) {
    const auto [b, row, column] = map.place(entry);
    packed[entry] = G0.coeff(map.variable(b, row), map.variable(b, column));
  }
  const Vector theta0 = map.coordinates(packed);
  DecisionOnBlocks model(map, map.gradient_map(problem.x0), theta0, problem, settings, clock);
  model.start(true);
  ConvexLoop loop(settings, clock);
  const Status status = loop.run(model, OneDecision::kPatience);
  const ConvexSolution& best = model.best();
  packed = map.matrix(best.theta);
  const auto inside_cone = [&](Index b) -> Matrix {
    const Matrix block = map.block(packed, b), part = negative_part(block);
    return part.size() > 0 ? block + part : block;
  };
  return {{best.z, best.multipliers, loop.finish(status)},
          block_diagonal(n, members, starts, inside_cone)};
}

}  // namespace iqp
