// L·D·Lᵀ without pivoting, of several matrices with one pattern, each in a vector lane.
#pragma once

#include <vector>

#include "iqp/linalg/simd.hpp"
#include "iqp/linalg/sparse_cholesky.hpp"

namespace iqp {

// The symbolic factor. Column j has its pivot and then the entries below that, in the order of
// elimination. Rows keep the matrix's own numbers, so no vector is ever permuted.
class LdlPattern {
 public:
  static constexpr Index kMostEntries = 100'000'000;

  // The matrix has both triangles, and a diagonal entry in each row that has any. Throws TooLarge
  // for too much fill.
  LdlPattern(const SparseMatrix& matrix, const SparseOrdering& ordering);
  explicit LdlPattern(const SparseMatrix& matrix)
      : LdlPattern(matrix, SparseOrdering(matrix, kMostEntries)) {}

  Index order() const { return starts_.size() - 1; }
  Index size() const { return rows_.size(); }
  double flops() const { return flops_; }
  // The first slot of each column, and one more for the end.
  const std::vector<Index>& starts() const { return starts_; }
  Index row(Index slot) const { return rows_[slot]; }
  Index pivot_slot(Index row) const { return starts_[positions_[row]]; }
  // Where the factor holds this entry of the matrix, or its mirror image.
  Index slot(Index row, Index column) const;

  // The values have the matrix's entries in their slots and zeros elsewhere, and become the factor.
  // Returns each lane's number of negative pivots, which is beyond the order after a breakdown.
  // Scalar is double, long double for one matrix, or ComplexLanes, whose pivots are not counted.
  template <typename Scalar>
  PerLane factor(Eigen::VectorX<Scalar>& values) const;
  // Solves with the factor, in place. The vector may be longer than the order.
  template <typename Scalar>
  void solve(const Eigen::VectorX<Scalar>& factor, Eigen::VectorX<Scalar>& x) const;

 private:
  // Columns `first` to `first + count` of one supernode all have an entry in one row, and the same
  // `height` entries from there down.
  struct Update {
    int first, count, height;
  };

  double flops_;
  std::vector<int> positions_;  // of each row, in the order of elimination
  std::vector<Index> starts_, update_starts_;
  std::vector<int> rows_;
  std::vector<Update> updates_;
};

}  // namespace iqp
