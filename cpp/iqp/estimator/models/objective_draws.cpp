#include "iqp/estimator/models/objective_draws.hpp"

#include <cmath>

#include "iqp/linalg/parallel.hpp"

namespace iqp {

Optima drawn_optima(const ObjectiveMap& map, const ObjectiveData& data, const Polyhedra& sets,
                    MatrixView scaled_costs, const ObjectiveDraws& draws,
                    const Resources& resources) {
  const Index n = sets.size(), count = data.known_costs.cols(), draw_count = draws.mus.size();
  const Vector mean = data.origin.head(n);
  Optima all(n, 0, count * draw_count);
  if (count == 0) return all;
  const auto solve = [&](Index d, const ForwardModel* alike) {
    const Objective objective(data, map.family(), draws.thetas.col(d));
    Hessian G = objective.hessian();
    Matrix costs = draws.shares[d] * std::exp(-draws.thetas(0, d)) * scaled_costs;
    costs.colwise() -= G.product(mean);
    const Vector typical_cost = costs.col(0);
    for (Index k = 0; k < count; ++k) costs.col(k) += objective.cost(k);
    ForwardModel model(std::move(G), typical_cost, sets, alike);
    const Optima found = model.solve(costs, sets, draws.mus[d], mean, resources);
    all.points.middleCols(d * count, count) = found.points;
    std::copy(found.outcomes.begin(), found.outcomes.end(), all.outcomes.begin() + d * count);
    return model;
  };
  const ForwardModel first = solve(0, nullptr);
  parallel_for(draw_count - 1, resources.threads_for(all.points.size()),
               [&](Index d) { solve(d + 1, &first); });
  return all;
}

}  // namespace iqp
