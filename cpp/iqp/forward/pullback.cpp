#include "iqp/forward/pullback.hpp"

#include "iqp/linalg/parallel.hpp"

namespace iqp {

Pullback::Pullback(const ForwardModel& model, const Polyhedra& sets, double mu, const Optima& found,
                   const Resources& resources)
    : sets_(model.uses_blas() ? sets.dense() : sets),
      objective_(model.objective_),
      mu_(model.path_mu(mu)),
      proximal_(model.is_proximal(mu) * kProximalWeight),
      problems_(model.problems(
          mu, [n = sets.size()](Index) { return Vector::Zero(n); }, sets_)),
      points_{index_range(0, found.points.cols()), found.points, found.multipliers / objective_} {
  Mask is_solved(found.outcomes.size());
  for (Index k = 0; k < is_solved.size(); ++k)
    is_solved[k] = found.outcomes[k] == Outcome::kOptimal;
  solved_ = positions(is_solved);
  lanes_ = problems_.lanes_for(solved_.size());
  if (solved_.size() == 0) return;
  batches_.push_back(factored(0));
  const double room = resources.factor_bytes / (2 * batches_[0].system->bytes());
  batches_.resize(std::clamp<Index>(room, 1, batch_count()));
  parallel_for(batches_.size() - 1, resources.threads_for(points_.multipliers.size()),
               [&](Index b) {
                 resources.checkpoint();
                 batches_[b + 1] = factored(b + 1);
               });
}

IndexVector Pullback::columns(Index batch) const {
  return solved_.segment(batch * lanes_, std::min(lanes_, solved_.size() - batch * lanes_));
}

Pullback::Batch Pullback::factored(Index batch) const {
  Batch found{problems_.make_system(lanes_), nullptr};
  found.path = std::make_unique<CentralPath>(*found.system);
  found.path->linearize(mu_, columns(batch), points_);
  return found;
}

Pullback::Gradients Pullback::apply(MatrixView by_point, const Resources& resources) const {
  const Matrix zeros = Matrix::Zero(sets_.lower.rows(), by_point.cols());
  Gradients found{zeros.topRows(by_point.rows()), zeros, zeros};
  parallel_for(batch_count(), resources.threads_for(zeros.size()), [&](Index b) {
    resources.checkpoint();
    const IndexVector chosen = columns(b);
    const bool is_kept = b < Index(batches_.size());
    const Batch again = is_kept ? Batch{} : factored(b);
    const auto [costs, lower, upper] =
        (is_kept ? batches_[b] : again)
            .path->adjoint(mu_, proximal_, interleaved(by_point, chosen, lanes_));
    deinterleave(costs / objective_, chosen, found.costs);
    deinterleave(lower, chosen, found.lower);
    deinterleave(upper, chosen, found.upper);
  });
  return found;
}

}  // namespace iqp
