#pragma once

#include <optional>

#include "iqp/linalg/sparse_cholesky.hpp"

namespace iqp {

// Minimises ‖matrix·x − target‖² + Σ ridge∘x² for any number of targets, by one sparse factor. The
// ridge must be positive.
class SparseLeastSquares {
 public:
  SparseLeastSquares(const SparseMatrix& matrix, const Vector& ridge);

  Vector solve(const Vector& target) const;

 private:
  const Index count_;
  SparseMatrix system_;
  std::optional<SparseOrdering> ordering_;
  std::optional<SparseCholesky<double>> factor_;
};

}  // namespace iqp
