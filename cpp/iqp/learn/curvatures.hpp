#pragma once

#include <vector>

#include "iqp/forward/polyhedra.hpp"

namespace iqp {

// Qₖ = Pₖ·diag(weightsₖ)·Pₖ for each decision: the Gauss–Newton matrix in its gradient. A batch of
// decisions has a row for each, and a column for each entry of the lower triangle.
class Curvatures {
 public:
  Curvatures(const Polyhedra& sets, int threads);

  void set(Index batch, Index row, const Matrix& lower);
  // Of one entry, with j ≤ i.
  auto entries(Index batch, Index i, Index j) const {
    return batches_[batch].col(i * (i + 1) / 2 + j);
  }
  // Qₖ times column k.
  Matrix apply(const Matrix& changes) const;
  Matrix mean() const;

  const Polyhedra& sets;
  const int threads;

 private:
  std::vector<Matrix> batches_;
};

}  // namespace iqp
