#pragma once

#include <memory>

#include "iqp/inverse_qp/rows/rows.hpp"

namespace iqp {

// General rows followed by the rows sign·e_variable, at most one for each variable. The bounds
// fold into W, so they cost O(n).
class BoundedRows final : public Rows {
 public:
  BoundedRows(std::unique_ptr<Rows> general, IndexVector variables, Vector signs);

  Index count() const override { return general_->count() + signs_.size(); }
  void multiply(VectorView z, VectorRef out) const override;
  void add_transposed(double alpha, VectorView multipliers, VectorRef out) const override;
  void schur_diagonal(VectorView W, VectorRef out) const override;
  Index dense_count() const override { return general_->dense_count(); }
  std::unique_ptr<Rows> subset(const IndexVector& chosen) const override {
    return std::make_unique<BoundedRows>(general_->subset(chosen), variables_, signs_);
  }
  double regularization() const override { return general_->regularization(); }
  void raise_precision() override { general_->raise_precision(); }
  void solve_exactly() override { general_->solve_exactly(); }
  bool factor(VectorView W, VectorView dual_diagonal) override;
  bool needs_refactoring() const override { return general_->needs_refactoring(); }
  void solve(VectorRef top, VectorRef bottom) const override;
  void solve_top(VectorRef top) const override { general_->solve_top(top); }

 private:
  std::unique_ptr<Rows> general_;
  IndexVector variables_;
  Vector signs_;
  Vector bound_W_, dual_diagonal_;
  mutable Vector work_;
};

}  // namespace iqp
