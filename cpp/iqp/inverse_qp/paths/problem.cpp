#include "iqp/inverse_qp/paths/problem.hpp"

#include "iqp/inverse_qp/rows/bounded_rows.hpp"
#include "iqp/inverse_qp/rows/dense_rows.hpp"
#include "iqp/inverse_qp/rows/sparse_rows.hpp"
#include "iqp/inverse_qp/working_set.hpp"

namespace iqp {

SparseMatrix ActiveRows::sparse_part(Index n, bool with_dense_rows) const {
  const Index general = !dense ? sparse.cols() : with_dense_rows ? dense->cols() : 0;
  SparseMatrix normals(n, general + bound_signs.size());
  for (Index row = 0; row < normals.cols(); ++row) {
    normals.startVec(row);
    if (row >= general) {
      normals.insertBack(bound_variables[row - general], row) = bound_signs[row - general];
    } else if (dense) {
      for (Index j = 0; j < n; ++j) {
        if ((*dense)(j, row) != 0) normals.insertBack(j, row) = (*dense)(j, row);
      }
    } else {
      for (SparseMatrix::InnerIterator entry(sparse, row); entry; ++entry) {
        normals.insertBack(entry.row(), row) = entry.value();
      }
    }
  }
  normals.finalize();
  return normals;
}

std::unique_ptr<Rows> general_rows(const SparseMatrix& normals, const Stopwatch& clock) {
  if (10 * normals.nonZeros() >= normals.rows() * normals.cols()) {
    return std::make_unique<DenseRows>(Matrix(normals));
  }
  return std::make_unique<SparseRows>(normals, clock);
}

std::unique_ptr<Rows> ActiveRows::in_own_coordinates(const Stopwatch& clock) const {
  std::unique_ptr<Rows> general =
      dense ? std::make_unique<DenseRows>(*dense) : general_rows(sparse, clock);
  return std::make_unique<BoundedRows>(std::move(general), bound_variables, bound_signs);
}

Conditions Problem::conditions(Rows& active) const {
  FixedCosts fixed;
  if (is_cost_fixed.size() > 0) {
    fixed = {[this](VectorView z) -> Vector { return z.cwiseProduct(is_cost_fixed); },
             is_cost_fixed};
  }
  return {active, rows.is_equality, c0, x0, x0_norm, G0_norm, std::move(fixed)};
}

DualSolution Problem::solve(Cone& cone, Rows& active, double gradient_norm,
                            const Settings& settings, const Stopwatch& clock) const {
  if (is_cost_fixed.size() > 0) cone.drop_identity();
  const DualProblem dual{conditions(active), cone, gradient_norm};
  return solve_dual(dual, Vector::Constant(c0.size(), settings.start), settings, clock);
}

}  // namespace iqp
