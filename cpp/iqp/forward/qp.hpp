#pragma once

#include "iqp/forward/row_cone.hpp"

namespace iqp {

// One forward problem: min ½yᵀGy + costᵀy with lower ≤ (y, Aᵀy) ≤ upper, which is n bounds and then
// m rows. Its multipliers are in the same order, and positive at a lower bound. The last rows may
// have no bounds, and lie in cones once `apex` is subtracted.
struct Qp {
  SparseMatrix G;        // both triangles
  SparseMatrix normals;  // A, with a column for each row
  Vector cost, lower, upper;
  RowCones cones{};
  Vector apex{};

  Index size() const { return normals.rows(); }
  Index row_count() const { return normals.cols(); }
  // (y, Aᵀy).
  Vector values(const Vector& y) const {
    Vector found(lower.size());
    found << y, sparse_transposed_product(normals, y);
    return found;
  }
};

}  // namespace iqp
