// One decision's inverse problem, in the reduced variables.
#pragma once

#include <memory>
#include <optional>

#include "iqp/inverse_qp/newton.hpp"

namespace iqp {

// General rows, one to a column of `dense` or of `sparse`, and then the rows sign·e_variable.
struct ActiveRows {
  std::optional<MatrixView> dense;
  SparseMatrix sparse;
  IndexVector bound_variables;
  Vector bound_signs;
  Mask is_equality;

  // Returns the bounds as sparse rows, after the general rows if those are sparse or are asked for.
  SparseMatrix sparse_part(Index n, bool with_dense_rows) const;
  std::unique_ptr<Rows> in_own_coordinates(const Stopwatch& clock) const;
};

// Holds the rows dense or sparse, by their share of nonzeros.
std::unique_ptr<Rows> general_rows(const SparseMatrix& normals, const Stopwatch& clock);

struct Problem {
  Vector c0, x0;
  double G0_norm = 0;  // Frobenius
  double x0_norm = 0;  // of the largest part of x0 that one block of G sees
  ActiveRows rows;
  Vector is_cost_fixed;  // ones and zeros; empty when all of c moves

  Conditions conditions(Rows& active) const;
  // Newton's method, for a cone term and rows in the variables' own coordinates.
  DualSolution solve(Cone& cone, Rows& active, double gradient_norm, const Settings& settings,
                     const Stopwatch& clock) const;
};

}  // namespace iqp
