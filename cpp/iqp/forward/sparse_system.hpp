#pragma once

#include <optional>

#include "iqp/forward/forward_system.hpp"
#include "iqp/forward/polyhedra.hpp"
#include "iqp/linalg/interleaved_ldl.hpp"

namespace iqp {

// Where the lower triangle of [G A; Aᵀ 0] has entries, and its symbolic factor.
struct KktPattern {
  // The entries are sorted by rows, and include the whole diagonal. Those in rows from `order` on
  // are the caller's, and stay out of the factor. That has two more rows for each cone, which carry
  // the terms of rank one in its inverse Hessian.
  KktPattern(Index variable_count, Index order, IndexVector rows, IndexVector columns,
             const RowCones& cones);

  // Where the entries of this row begin.
  Index first_entry(Index row) const { return row_starts[std::min(row, row_starts.size() - 1)]; }
  // Beyond this, a factor for each lane and thread would take too much memory.
  bool suits_lanes() const { return factor->size() <= 5'000'000; }

  const Index variable_count, order;
  const IndexVector rows, columns;
  IndexVector row_starts;
  std::optional<LdlPattern> factor;
  IndexVector slots;  // each entry's place in it
  // For each row of a cone, those of its diagonal and of its entries in the two added rows.
  Eigen::Matrix<Index, 3, Eigen::Dynamic> cone_slots;
};

// Forward problems that share a pattern. A derived class loads the values of its entries.
class SparseSystem : public ForwardSystem {
 public:
  void row_values(VectorView y, VectorRef out) const override;
  void add_gradient(VectorView y, VectorView u, VectorRef out) const override;
  LaneMask factor(const Vector& weights) override;
  void solve(Vector& top, Vector& targets) const override;
  double bytes() const override {
    return 8.0 * (factor_.size() + values_.size() + 4 * lower.size());
  }

 protected:
  SparseSystem(std::shared_ptr<const KktPattern> pattern, Index lane_count, RowCones row_cones);

  // Solves with the factor, in place. The vector may be longer than the system's order.
  void solve_factored(Vector& x) const;
  // Adds the matrix's rows from `first` on times y, for as many rows as `out` has and as many
  // columns as y has.
  void add_rows(Index first, VectorView y, VectorRef out) const;
  // Adds `factor` times the transpose of that, without the diagonal.
  void add_transposed_rows(Index first, double factor, VectorView u, VectorRef out) const;

  const std::shared_ptr<const KktPattern> pattern_;
  Vector values_, factor_;

 private:
  void add_cone_blocks(const PerLane& proximal, const PerLane& on_rows);

  Vector bound_weights_;
  Matrix cone_ceilings_;  // on the eigenvalues in the factor, by lane and cone
};

// Forward problems with one sparse G.
class QpSystem final : public SparseSystem {
 public:
  // Returns a pattern that serves every decision, and any G with these entries.
  static std::shared_ptr<const KktPattern> pattern_for(const SparseMatrix& G, const Polyhedra& sets,
                                                       const RowCones& cones = {});

  // The sets must outlive this.
  QpSystem(std::shared_ptr<const KktPattern> pattern, const SparseMatrix& G, CostSource costs,
           const Polyhedra& sets, Index lane_count, RowCones row_cones = {});
  void load(const IndexVector& decisions) override;
  Vector response(Vector change) const override;

 private:
  // In these lanes, row `first` + j of the pattern gets column j of the matrix.
  void set_rows(Index first, const SparseMatrix& columns, Index first_lane, Index lane_count);

  const CostSource costs_;
  const Polyhedra& sets_;
};

}  // namespace iqp
