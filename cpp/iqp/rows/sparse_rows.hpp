#pragma once

#include <optional>

#include "iqp/linalg/sparse_cholesky.hpp"
#include "iqp/rows/rows.hpp"

namespace iqp {

// Rows held as the columns of a sparse n×p matrix. Their Schur complement is factored as a sparse
// matrix, or solved by conjugate gradients where the factor would fill in.
class SparseRows final : public Rows {
 public:
  explicit SparseRows(const SparseMatrix& normals);

  Index count() const override { return normals_.cols(); }
  void multiply(VectorView z, VectorRef out) const override;
  void add_transposed(double alpha, VectorView multipliers, VectorRef out) const override;
  void schur_diagonal(VectorView W, VectorRef out) const override;
  double regularization() const override;
  bool factor(VectorView W, VectorView softness) override;
  void solve(VectorRef top, VectorRef bottom) const override;

 private:
  SparseMatrix schur_complement() const;

  SparseMatrix normals_, transposed_;
  Vector W_, softness_, diagonal_;
  std::optional<SparseOrdering> ordering_;
  std::optional<SparseCholesky> cholesky_;
};

}  // namespace iqp
