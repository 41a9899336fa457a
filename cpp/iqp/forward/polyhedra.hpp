#pragma once

#include <algorithm>
#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// For each decision, the set lower ≤ (y, Aᵀy) ≤ upper: n bounds, and then m rows of unit length or
// zero.
struct Polyhedra {
  // One n×m matrix for all decisions, or theirs side by side.
  Matrix normals;
  // A column for each decision. A forward system also takes one for all.
  Matrix lower, upper;
  // Stands in for `normals` where that has no columns. A Projector needs the dense ones.
  SparseMatrix sparse_normals{};

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.normals, self.lower, self.upper, self.sparse_normals);
  }

  bool is_sparse() const { return sparse_normals.cols() > 0; }
  Index size() const { return normals.rows(); }
  Index row_count() const { return lower.rows() - size(); }
  Index count() const { return lower.cols(); }
  Index column(Index decision) const { return count() == 1 ? 0 : decision; }
  bool shares_rows() const { return normals.cols() + sparse_normals.cols() == row_count(); }
  MatrixView rows_of(Index k) const {
    return normals.middleCols(shares_rows() ? 0 : k * row_count(), row_count());
  }
  void densify() {
    if (is_sparse()) normals = std::exchange(sparse_normals, {});
  }
  Polyhedra dense() const {
    Polyhedra found = *this;
    found.densify();
    return found;
  }
  // Returns the sets of `share_count` decisions from `first` on.
  Polyhedra share(Index first, Index share_count) const;
  // Returns decision k's rows as a sparse matrix, however they are stored.
  SparseMatrix sparse_rows_of(Index k) const;
};

// The nearest point of one polyhedron, by an active-set Newton method on the rows' multipliers u.
// Bounds need none: the point is the target plus A·u, clipped. So a step costs O(nm).
class Projector {
 public:
  explicit Projector(const Polyhedra& sets) : sets_(sets) {}

  // Projects onto set k, and returns false if it is empty. `multipliers` holds a first guess, and
  // is positive at a lower bound.
  bool project(Index k, VectorView target, VectorRef multipliers, VectorRef point);
  // The target plus A·u, from the last projection.
  const Vector& unclipped() const { return unclipped_; }
  // The largest violation of a row, or slack of one with a multiplier, in the last projection.
  double error() const { return error_; }

 private:
  // A row of the working set. The sign is that of its multiplier, and zero for an equality.
  struct WorkingRow {
    Index row;
    double sign, violation;
  };

  double choose_rows(Index k, VectorView multipliers, double tolerance);
  bool find_direction(Index k, VectorView multipliers);
  double step_length(Index k, double longest, double tolerance);

  const Polyhedra& sets_;
  std::vector<WorkingRow> working_set_, violated_;
  std::vector<std::pair<double, double>> events_;
  Vector unclipped_, values_, direction_, image_;
  Matrix columns_, gram_;
  double error_ = 0;
};

// Replaces the columns by an orthonormal basis of their span.
void orthonormal_span(Matrix& columns);

}  // namespace iqp
