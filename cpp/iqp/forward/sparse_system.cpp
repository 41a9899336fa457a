#include "iqp/forward/sparse_system.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {

KktPattern::KktPattern(Index variables, Index system_order, IndexVector entry_rows,
                       IndexVector entry_columns)
    : variable_count(variables),
      order(system_order),
      rows(std::move(entry_rows)),
      columns(std::move(entry_columns)),
      slots(first_entry(order)) {
  // Each value is its entry's number, which tells where the entry goes.
  Triplets numbered;
  for (Index e = 0; e < slots.size(); ++e) {
    numbered.emplace_back(rows[e], columns[e], e);
    numbered.emplace_back(columns[e], rows[e], e);
  }
  const auto& places =
      ordering.emplace(sparse_matrix(order, order, numbered), HUGE_VAL).permutation.indices();
  numbered.clear();
  for (Index e = 0; e < slots.size(); ++e) {
    const auto [low, high] = std::minmax(places[rows[e]], places[columns[e]]);
    numbered.emplace_back(low, high, e);
  }
  permuted = sparse_matrix(order, order, numbered);
  for (Index slot = 0; slot < slots.size(); ++slot) slots[Index(permuted.valuePtr()[slot])] = slot;
}

Index KktPattern::first_entry(Index row) const {
  return std::lower_bound(rows.data(), rows.data() + rows.size(), row) - rows.data();
}

SparseSystem::SparseSystem(std::shared_ptr<const KktPattern> pattern)
    : pattern_(std::move(pattern)),
      rows_begin_(pattern_->first_entry(pattern_->variable_count)),
      rows_end_(pattern_->slots.size()),
      values_(pattern_->rows.size()),
      factor_(*pattern_->ordering),
      matrix_(pattern_->permuted) {}

void SparseSystem::add_rows(Index begin, Index end, VectorView y, Index first,
                            VectorRef out) const {
  const IndexVector &rows = pattern_->rows, &columns = pattern_->columns;
  for (Index e = begin; e < end;) {
    const Index row = rows[e];
    double sum = 0;
    for (; e < end && rows[e] == row; ++e) {
      if (columns[e] < y.size()) sum += values_[e] * y[columns[e]];
    }
    out[row - first] += sum;
  }
}

void SparseSystem::row_values(VectorView y, VectorRef out) const {
  out.setZero();
  add_rows(rows_begin_, rows_end_, y, y.size(), out);
}

void SparseSystem::add_gradient(VectorView y, VectorView u, VectorRef out) const {
  add_rows(0, rows_begin_, y, 0, out);
  for (Index e = 0; e < rows_end_; ++e) {
    const Index i = pattern_->rows[e], j = pattern_->columns[e];
    if (i != j) out[j] += values_[e] * (i < y.size() ? y[i] : -u[i - y.size()]);
  }
}

// The factor does not pivot, so proximal terms keep the matrix quasi-definite. They change the step
// and not the answer.
bool SparseSystem::factor(const Vector& weights) {
  const Index n = pattern_->variable_count;
  bound_weights_ = weights.head(n).cwiseMin(kFixedWeight);
  for (const double proximal : {1e-9, 1e-7, 1e-5}) {
    for (Index e = 0; e < rows_end_; ++e) {
      const Index i = pattern_->rows[e];
      double value = values_[e];
      if (i == pattern_->columns[e]) {
        value = i < n ? value + bound_weights_[i] + proximal
                      : -std::clamp(1 / weights[i], proximal, kFixedWeight);
      }
      matrix_.valuePtr()[pattern_->slots[e]] = value;
    }
    if (factor_.refactor(matrix_) == pattern_->order - n) return true;
  }
  return false;
}

void SparseSystem::solve(Vector& top, Vector& targets) const {
  const Index n = top.size();
  top += bound_weights_.cwiseProduct(targets.head(n));
  targets.head(n).swap(top);
  factor_.solve(targets);
  targets.head(n).swap(top);
  targets.head(n) = bound_weights_.cwiseProduct(targets.head(n) - top);
  targets.tail(targets.size() - n) *= -1;
}

std::shared_ptr<const KktPattern> QpSystem::pattern_for(const SparseMatrix& G,
                                                        const Polyhedra& sets) {
  const Index n = sets.size(), order = sets.lower.rows();
  // Transposed, so that the entries come out sorted by rows.
  Triplets entries;
  for (Index i = 0; i < order; ++i) entries.emplace_back(i, i, 1);
  for_each_entry(G, [&](Index j, Index i, double) {
    if (j < i) entries.emplace_back(j, i, 1);
  });
  for (Index k = 0; k < (sets.shares_rows() ? 1 : sets.count()); ++k) {
    const SparseMatrix rows = sets.sparse_rows_of(k);
    for_each_entry(rows, [&](Index j, Index i, double) { entries.emplace_back(j, n + i, 1); });
  }
  const SparseMatrix all = sparse_matrix(order, order, entries);
  IndexVector rows(all.nonZeros()), columns(all.nonZeros());
  Index e = 0;
  for_each_entry(all, [&](Index j, Index i, double) {
    rows[e] = i;
    columns[e++] = j;
  });
  return std::make_shared<KktPattern>(n, order, std::move(rows), std::move(columns));
}

QpSystem::QpSystem(std::shared_ptr<const KktPattern> pattern, const SparseMatrix& G,
                   MatrixView costs, const Polyhedra& sets)
    : SparseSystem(std::move(pattern)), costs_(costs), sets_(sets) {
  set_rows(0, G);
  if (sets.shares_rows()) set_rows(sets.size(), sets.sparse_rows_of(0));
}

void QpSystem::set_rows(Index first, const SparseMatrix& columns) {
  const IndexVector &rows = pattern_->rows, &places = pattern_->columns;
  Index e = pattern_->first_entry(first);
  values_.segment(e, pattern_->first_entry(first + columns.cols()) - e).setZero();
  for_each_entry(columns, [&](Index j, Index i, double value) {
    if (j > first + i) return;
    while (rows[e] < first + i || places[e] < j) ++e;
    values_[e] = value;
  });
}

void QpSystem::load(Index k) {
  if (!sets_.shares_rows()) set_rows(sets_.size(), sets_.sparse_rows_of(k));
  cost = costs_.col(k);
  lower = sets_.lower.col(k);
  upper = sets_.upper.col(k);
}

}  // namespace iqp
