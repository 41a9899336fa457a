#pragma once

#include "iqp/forward/central_path.hpp"
#include "iqp/forward/programs.hpp"

namespace iqp {

// The programs for one choice of their coefficients. They have no bounds, only rows.
class SparseSystem final : public ForwardSystem {
 public:
  SparseSystem(const Programs& programs, const Vector& coefficients);

  void load(Index k) override;
  void row_values(VectorView y, VectorRef out) const override;
  void add_forces(VectorView y, VectorView u, VectorRef out) const override;
  bool factor(const Vector& weights) override;
  void solve(Vector& top, Vector& targets) const override;

  Vector seen(VectorView y) const;
  // Of what is seen, with a column for each coefficient. The system is factored at this point.
  Matrix jacobian(VectorView y, VectorView u) const;

 private:
  // Adds rows `first` on of M·y, for the entries from `begin` to `end`.
  void add_rows(Index begin, Index end, VectorView y, Index first, VectorRef out) const;

  const Programs& programs_;
  const Vector& coefficients_;
  const Index rows_begin_, seen_begin_, one_begin_;  // among the entries
  Index k_ = 0;
  Vector shared_, values_, seen_offsets_;
  SparseMatrix matrix_;
  SparseCholesky<double> factor_;
};

// `path` is for y − origin.
Matrix seen_of(const Programs& programs, const Vector& coefficients, const PathPoints& path);

// What is seen of the optima, and the error that is left in each.
std::pair<Matrix, Vector> solve_programs(const Programs& programs, const Vector& coefficients,
                                         int threads);

}  // namespace iqp
