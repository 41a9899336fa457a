#include "iqp/inverse_qp/rows/bounded_rows.hpp"

namespace iqp {

BoundedRows::BoundedRows(std::unique_ptr<Rows> general, IndexVector variables, Vector signs)
    : general_(std::move(general)), variables_(std::move(variables)), signs_(std::move(signs)) {}

void BoundedRows::multiply(VectorView z, VectorRef out) const {
  const Index first = general_->count();
  general_->multiply(z, out.head(first));
  for (Index i = 0; i < signs_.size(); ++i) out[first + i] = signs_[i] * z[variables_[i]];
}

void BoundedRows::add_transposed(double alpha, VectorView multipliers, VectorRef out) const {
  const Index first = general_->count();
  general_->add_transposed(alpha, multipliers.head(first), out);
  for (Index i = 0; i < signs_.size(); ++i) {
    out[variables_[i]] += alpha * signs_[i] * multipliers[first + i];
  }
}

void BoundedRows::schur_diagonal(VectorView W, VectorRef out) const {
  const Index first = general_->count();
  general_->schur_diagonal(W, out.head(first));
  for (Index i = 0; i < signs_.size(); ++i) out[first + i] = W[variables_[i]];
}

bool BoundedRows::factor(VectorView W, VectorView dual_diagonal) {
  dual_diagonal_ = dual_diagonal.tail(signs_.size());
  bound_W_.resize(signs_.size());
  work_ = W;
  for (Index i = 0; i < signs_.size(); ++i) {
    bound_W_[i] = W[variables_[i]];
    work_[variables_[i]] *= dual_diagonal_[i] / (dual_diagonal_[i] + bound_W_[i]);
  }
  return general_->factor(work_, dual_diagonal.head(general_->count()));
}

void BoundedRows::solve(VectorRef top, VectorRef bottom) const {
  auto general = bottom.head(general_->count());
  auto bounds = bottom.tail(signs_.size());
  work_ = top;
  for (Index i = 0; i < signs_.size(); ++i) {
    top[variables_[i]] += signs_[i] * bounds[i] / dual_diagonal_[i];
  }
  general_->solve(top, general);
  // The multipliers come from stationarity, as the step over a tiny dual diagonal would cancel.
  general_->add_transposed(-1, general, work_);
  for (Index i = 0; i < signs_.size(); ++i) {
    bounds[i] = (signs_[i] * bound_W_[i] * work_[variables_[i]] - bounds[i]) /
                (dual_diagonal_[i] + bound_W_[i]);
  }
}

}  // namespace iqp
