#include "iqp/estimator/linearization_point.hpp"

#include "iqp/linalg/parallel.hpp"

namespace iqp {

void LinearizationPoint::for_each_batch(const std::function<void(Index, Index)>& visit) const {
  parallel_for(part_count(), resources.threads_for(path.multipliers.size()), [&](Index part) {
    for (Index batch = first_batch(part); batch < first_batch(part + 1); ++batch) {
      resources.checkpoint();
      visit(part, batch);
    }
  });
}

void LinearizationPoint::factor(Index batch, FactoredBatch& found) const {
  const Index width = lanes();
  found.columns = index_range(batch * width, std::min((batch + 1) * width, count()));
  if (!found.system) found.system = problems.make_system(width);
  CentralPath central(*found.system);
  found.smoothing_slopes = central.linearize(mu, found.columns, path);
  found.point = central.point();
  found.multipliers = central.multipliers();
  found.weights = interleaved(targets->weights, found.columns, width);
  by_lane(found.weights, width).bottomRows(width - found.columns.size()).setZero();
  for_each_lane(width, precisions.size(),
                [width, weights = found.weights.data(), factors = precisions.data()](
                    Index j, Index l) { weights[j * width + l] *= factors[j]; });
}

GaussNewtonSums LinearizationPoint::factor_all(
    const std::function<void(Index, Index, FactoredBatch&, const Vector&)>& visit) const {
  std::vector<FactoredBatch> batches(part_count());
  Vector biases = Vector::Zero(part_count());
  Matrix scores = Matrix::Zero(targets->block_count, part_count());
  for_each_batch([&](Index part, Index number) {
    FactoredBatch& batch = batches[part];
    factor(number, batch);
    const Vector weighted =
        batch.weights.cwiseProduct(interleaved(cells, batch.columns, lanes()) -
                                   interleaved(targets->cells, batch.columns, lanes()));
    biases[part] += batch.weights.dot(batch.smoothing_slopes.cwiseAbs2());
    const PerLane by_decision = by_lane(weighted, lanes())
                                    .cwiseProduct(by_lane(batch.smoothing_slopes, lanes()))
                                    .rowwise()
                                    .sum();
    for (Index l = 0; l < batch.columns.size(); ++l)
      scores(targets->blocks[batch.columns[l]], part) += by_decision[l];
    visit(part, number, batch, weighted);
    if (number + 1 == first_batch(part + 1)) batch = {};
  });
  return {biases.sum(), scores.rowwise().sum(), {}, {}, {}, {}};
}

}  // namespace iqp
