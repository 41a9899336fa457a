// A sparse QP for each decision, with data that are affine in some learned values.
#pragma once

#include "iqp/forward/sparse_system.hpp"

namespace iqp {

// The data as the lower triangle of one symmetric matrix:
//
//       ⎡ G           ⎤  y           min ½yᵀGy + costᵀy
//   M = ⎢ A   0       ⎥  rows        A·y + b = 0 in the first rows, and ≥ 0 in the rest
//       ⎢ C   0  0    ⎥  observed    C·y + d is what is observed
//       ⎣ cost b  d 0 ⎦  one
//
// An entry is a sum of terms, each times one of the coefficients (1, learned values − base).
struct Terms {
  struct Sizes {
    Index variables, equalities, rows, observed;

    Index system() const { return variables + rows; }
    Index one() const { return system() + observed; }
  };

  Sizes sizes;
  IndexVector rows, columns, coefficients;  // of each term
  Matrix varying;                           // the first terms' values, a column for each decision
  Vector shared;                            // the others'
  Vector base;

  Index count() const { return rows.size(); }
  Index decision_count() const { return varying.cols(); }
  double value(Index term, Index k) const {
    return term < varying.rows() ? varying(term, k) : shared[term - varying.rows()];
  }
  bool is_offset(Index term) const { return rows[term] == sizes.one(); }
  bool is_objective(Index term) const {
    return (is_offset(term) ? columns[term] : rows[term]) < sizes.variables;
  }
  Vector coefficients_at(const Vector& learned) const;
};

// Terms that are ready to be solved, in the variables y − origin.
struct Programs {
  Programs(Terms terms, Vector origin);

  const Terms terms;
  const Vector origin;
  std::shared_ptr<const KktPattern> pattern;  // of M
  IndexVector entries;                        // of each term, in that pattern
  IndexVector learned_terms;
};

// The programs at one choice of the learned values. They have no bounds, only rows.
class ProgramSystem final : public SparseSystem {
 public:
  ProgramSystem(const Programs& programs, const Vector& learned);

  void load(Index k) override;
  Vector observed(VectorView y) const override;
  Vector observed_change(VectorView step) const override;

  // Of the decision that is loaded.
  Qp qp() const;
  // What the rows imply for each observed entry, by propagating bounds. Where learned values are
  // NaN, the rows that depend on them are passed over.
  void observed_limits(VectorRef least, VectorRef most) const;
  // Of what is observed, with a column for each learned value. The system must be factored at the
  // point y, whose rows have the multipliers u.
  Matrix jacobian(VectorView y, VectorView u) const;
  // The same times a vector, and its transpose times one, added to `out`. Each is one solve.
  Vector jacobian_product(VectorView y, VectorView u, const Vector& change) const;
  void add_transposed_product(VectorView y, VectorView u, const Vector& by_observed,
                              Vector& out) const;

 private:
  // z = (y, −u, 0, 1). A change in M moves (y, −u) by −K⁻¹·dM·z, for the system's matrix K.
  Vector primal_dual(VectorView y, VectorView u) const;
  // Calls visit(learned value, i, j, slope) for each entry of dM, in both triangles.
  template <typename Visit>
  void for_each_slope(const Visit& visit) const;

  const Programs& programs_;
  const Vector coefficients_;
  const Index offsets_begin_;  // among the entries
  Index k_ = 0;
  Vector shared_, observed_offsets_;
};

}  // namespace iqp
