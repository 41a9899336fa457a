// A pass over the factors of the forward problems.
#pragma once

#include "iqp/estimator/prediction.hpp"
#include "iqp/estimator/settings.hpp"
#include "iqp/forward/forward_problems.hpp"

namespace iqp {

// The decisions in a system's lanes, where it is factored. The vectors are interleaved.
struct FactoredBatch {
  IndexVector columns;
  std::shared_ptr<ForwardSystem> system;
  Vector point, multipliers, smoothing_slopes;
  Vector weights;  // with the precisions, and zero in the lanes that are left
};

// Where a map is linearized: a prediction in this process, and its misfit.
struct LinearizationPoint {
  Index count() const { return path.decisions.size(); }
  Index lanes() const { return problems.lanes_for(count()); }
  Index batch_count() const { return (count() + lanes() - 1) / lanes(); }
  Index part_count() const { return std::min(batch_count(), kMostParts); }
  Index first_batch(Index part) const { return part * batch_count() / part_count(); }

  // Calls visit(part, batch) for each batch, in order within each part.
  void for_each_batch(const std::function<void(Index, Index)>& visit) const;
  // It uses the system that `found` holds, if there is one. Throws LostDefiniteness.
  void factor(Index batch, FactoredBatch& found) const;
  // Calls visit(part, batch, factored, weighted residuals) likewise, and returns the sums in μ.
  // The visitor may move from the batch.
  GaussNewtonSums factor_all(
      const std::function<void(Index, Index, FactoredBatch&, const Vector&)>& visit) const;

  const Vector& theta;
  const ForwardProblems& problems;
  double mu;
  const PathPoints& path;
  const Matrix& cells;
  TargetsPtr targets;
  Vector precisions;
  const Resources& resources;
};

}  // namespace iqp
