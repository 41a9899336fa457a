#pragma once

#include <optional>

#include "iqp/forward/forward_system.hpp"
#include "iqp/forward/polyhedra.hpp"
#include "iqp/forward/qp.hpp"
#include "iqp/linalg/sparse_cholesky.hpp"

namespace iqp {

// Where the lower triangle of [G A; Aᵀ 0] has entries, and an order in which to factor it.
struct KktPattern {
  // The entries are sorted by rows, and include the whole diagonal. Those in rows from `order` on
  // are the caller's, and stay out of the factor.
  KktPattern(Index variable_count, Index order, IndexVector rows, IndexVector columns);

  // Where the entries of this row begin.
  Index first_entry(Index row) const;

  const Index variable_count, order;
  const IndexVector rows, columns;
  std::optional<SparseOrdering> ordering;
  SparseMatrix permuted;  // the upper triangle, in that order
  IndexVector slots;      // each entry's place among its values
};

// Forward problems that share a pattern. A derived class loads the values of its entries.
class SparseSystem : public ForwardSystem {
 public:
  void row_values(VectorView y, VectorRef out) const override;
  void add_gradient(VectorView y, VectorView u, VectorRef out) const override;
  bool factor(const Vector& weights) override;
  void solve(Vector& top, Vector& targets) const override;
  double bytes() const override {
    return 12 * pattern_->ordering->entries + 28.0 * values_.size() + 64.0 * pattern_->order;
  }

 protected:
  explicit SparseSystem(std::shared_ptr<const KktPattern> pattern);

  // Adds rows `first` on of the matrix times y, for the entries from `begin` to `end`.
  void add_rows(Index begin, Index end, VectorView y, Index first, VectorRef out) const;

  const std::shared_ptr<const KktPattern> pattern_;
  const Index rows_begin_, rows_end_;  // among the entries
  Vector values_;
  SparseCholesky<double> factor_;

 private:
  SparseMatrix matrix_;
  Vector bound_weights_;
};

// Forward problems with one sparse G, and a column of costs for each decision.
class QpSystem final : public SparseSystem {
 public:
  // For every decision, and any G with these entries.
  static std::shared_ptr<const KktPattern> pattern_for(const SparseMatrix& G,
                                                       const Polyhedra& sets);

  // The costs and the sets must outlive this.
  QpSystem(std::shared_ptr<const KktPattern> pattern, const SparseMatrix& G, MatrixView costs,
           const Polyhedra& sets);
  void load(Index k) override;

 private:
  // Row `first` + j of the pattern gets column j of the matrix.
  void set_rows(Index first, const SparseMatrix& columns);

  const MatrixView costs_;
  const Polyhedra& sets_;
};

}  // namespace iqp
