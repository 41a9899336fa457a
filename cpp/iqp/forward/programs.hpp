// A sparse conic QP for each decision, with data that are affine in some learned values.
#pragma once

#include "iqp/forward/forward_problems.hpp"
#include "iqp/forward/qp.hpp"
#include "iqp/forward/sparse_system.hpp"

namespace iqp {

// The data as the lower triangle of one symmetric matrix:
//
//       ⎡ G           ⎤  y           min ½yᵀGy + costᵀy
//   M = ⎢ A   0       ⎥  rows        A·y + b = 0 in the first rows, then ≥ 0, then in cones
//       ⎢ C   D  0    ⎥  observed    C·y − D·u + d is observed, where u are the multipliers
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
  RowCones cones{};

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.sizes.variables, self.sizes.equalities, self.sizes.rows,
                    self.sizes.observed, self.rows, self.columns, self.coefficients, self.varying,
                    self.shared, self.base, self.cones);
  }

  Index count() const { return rows.size(); }
  Index decision_count() const { return varying.cols(); }
  double value(Index term, Index k) const {
    return term < varying.rows() ? varying(term, k) : shared[term - varying.rows()];
  }
  bool is_offset(Index term) const { return rows[term] == sizes.one(); }
  // The power of the objective's unit in the term's. Multipliers have that unit too.
  int objective_power(Index term) const {
    if (is_offset(term)) return columns[term] < sizes.variables;
    if (rows[term] >= sizes.system()) return -(columns[term] >= sizes.variables);
    return rows[term] < sizes.variables;
  }
  // The row of M at which the cones begin.
  Index first_cone_row() const { return sizes.system() - row_count(cones); }
  Vector coefficients_at(const Vector& learned) const;
};

// Terms that are ready to be solved, in the variables y − origin.
struct Programs {
  Programs(Terms terms, Vector origin);

  const Terms terms;
  const Vector origin;
  std::shared_ptr<const KktPattern> pattern;  // of M
  IndexVector entries;                        // of each term, in that pattern
  // The entries of M's derivatives in the learned values, in both triangles and without its last
  // row.
  IndexVector jacobian_terms, jacobian_rows, jacobian_columns;
};

// The programs at one choice of the learned values. They have no bounds, only rows.
//
// With z = (y, −u, 0, 1), a change in M changes the optimality conditions by dM·z. These include
// the rows that define what is observed.
class ProgramSystem final : public SparseSystem {
 public:
  ProgramSystem(const Programs& programs, const Vector& learned, Index lane_count);

  void load(const IndexVector& decisions) override;
  Vector observed(const Vector& y, const Vector& u) const override;
  Vector observed_change(const Vector& y_step, const Vector& u_step) const override;
  Index condition_count() const override { return programs_.terms.sizes.one(); }
  Vector response(Vector change) const override;
  Vector adjoint_response(Vector by_cell) const override;

  // These two need a single lane. observed_bounds propagates the rows' bounds to each observed
  // entry, and skips the rows that depend on a learned value that is NaN.
  Qp qp() const;
  void observed_bounds(VectorRef least, VectorRef most) const;

 private:
  const Programs& programs_;
  const Vector coefficients_;
  const Index rows_begin_, rows_end_, offsets_begin_;  // among the entries
  Vector shared_, observed_offsets_;
};

ForwardProblems forward_problems(std::shared_ptr<const Programs> programs, const Vector& learned);

}  // namespace iqp
