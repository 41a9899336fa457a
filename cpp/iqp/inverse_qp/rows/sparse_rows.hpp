#pragma once

#include <cmath>
#include <optional>

#include "iqp/inverse_qp/rows/rows.hpp"
#include "iqp/linalg/sparse_cholesky.hpp"
#include "iqp/linalg/stopwatch.hpp"

namespace iqp {

// Rows held as the columns of a sparse n×p matrix. Their Schur complement gets a sparse factor, or
// where that is expensive, conjugate gradients for as long as they converge.
class SparseRows final : public Rows {
 public:
  // `most_entries` bounds those of the Schur complement, where the caller knows that.
  SparseRows(const SparseMatrix& normals, const Stopwatch& clock, double most_entries = HUGE_VAL);

  Index count() const override { return normals_.cols(); }
  void multiply(VectorView z, VectorRef out) const override;
  void add_transposed(double alpha, VectorView multipliers, VectorRef out) const override;
  void schur_diagonal(VectorView W, VectorRef out) const override;
  double regularization() const override;
  void raise_precision() override;
  bool factor(VectorView W, VectorView dual_diagonal) override;
  bool needs_refactoring() const override {
    return iteration_failed_ && ordering_ && !cholesky_ && !extended_;
  }
  void solve(VectorRef top, VectorRef bottom) const override;

 private:
  template <typename Scalar>
  Eigen::SparseMatrix<Scalar> schur_complement() const;
  void solve_iteratively(VectorRef multipliers) const;

  const Stopwatch& clock_;
  SparseMatrix normals_, transposed_;
  Vector W_, dual_diagonal_, diagonal_;
  std::optional<SparseOrdering> ordering_;
  std::optional<SparseCholesky<double>> cholesky_;
  std::optional<SparseCholesky<long double>> extended_;
  mutable bool iteration_failed_ = false;
};

}  // namespace iqp
