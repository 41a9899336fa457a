#pragma once

#include <vector>

#include "iqp/inverse_qp/rows/rows.hpp"

namespace iqp {

// Rows held as the columns of a dense n×p matrix.
class DenseRows final : public Rows {
 public:
  explicit DenseRows(Matrix normals) : normals_(std::move(normals)) {}

  Index count() const override { return normals_.cols(); }
  void multiply(VectorView z, VectorRef out) const override;
  void add_transposed(double alpha, VectorView multipliers, VectorRef out) const override;
  void schur_diagonal(VectorView W, VectorRef out) const override;
  Index dense_count() const override { return count(); }
  std::unique_ptr<Rows> subset(const IndexVector& chosen) const override {
    return std::make_unique<DenseRows>(columns_of(normals_, chosen));
  }
  double regularization() const override;
  void raise_precision() override;
  void solve_exactly() override { is_exact_ = true; }
  bool factor(VectorView W, VectorView dual_diagonal) override;
  void solve(VectorRef top, VectorRef bottom) const override;
  bool prefers_same_weights() const override;
  bool has_cheap_top_solve() const override;
  void solve_top(VectorRef top) const override;

 private:
  void solve_kept(VectorRef top, Vector& bottom) const;
  bool too_many_for_schur(Index rows) const;
  void resize_factor(Index order);
  void scale_kept_rows();
  void form_schur_complement(bool has_same_weights);
  bool factor_by_qr();
  void form_normal_matrix();

  Matrix normals_;
  Vector root_W_, dual_diagonal_;
  mutable Vector last_W_, last_diagonal_;
  std::vector<Index> kept_;  // the rows that enter the factor
  bool uses_schur_ = true, uses_qr_ = false, is_exact_ = false;
  Matrix storage_;
  Eigen::Map<Matrix> factor_{nullptr, 0, 0};  // in the storage
  Matrix gram_;                               // A·W·Aᵀ of the rows below, where it is worth keeping
  std::vector<Index> gram_rows_;
  Matrix scaled_;  // √W·Aᵀ for the kept rows, in its first columns
};

}  // namespace iqp
