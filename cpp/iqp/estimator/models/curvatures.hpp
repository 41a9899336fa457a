#pragma once

#include <algorithm>
#include <vector>

#include "iqp/estimator/settings.hpp"

namespace iqp {

// Qₖ = Pₖ·diag(weightsₖ)·Pₖ for each decision: the Gauss–Newton matrix in its gradient. A batch of
// decisions has a row for each, and a column for each entry of the lower triangle.
class Curvatures {
 public:
  Curvatures(Index size, Index count, int threads);

  // Threads share the decisions in batches.
  Index batch_count() const { return (count_ + kCurvatureBatch - 1) / kCurvatureBatch; }
  Index batch_start(Index batch) const { return std::min(batch * kCurvatureBatch, count_); }

  // From interleaved triangles, for consecutive decisions of one batch.
  void set(const IndexVector& decisions, const Vector& triangles);
  // Of one entry, with j ≤ i.
  auto entries(Index batch, Index i, Index j) const {
    return batches_[batch].col(i * (i + 1) / 2 + j);
  }
  // Qₖ times column k.
  Matrix apply(const Matrix& changes) const;
  Matrix sum() const;

  const int threads;

 private:
  const Index size_, count_;
  std::vector<Matrix> batches_;
};

}  // namespace iqp
