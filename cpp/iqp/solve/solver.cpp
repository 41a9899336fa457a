#include "iqp/solve/solver.hpp"

#include <cmath>

#include "iqp/cones/arrowhead/arrowhead_cone.hpp"
#include "iqp/cones/fixed_cone.hpp"
#include "iqp/cones/low_rank/rank_one_cone.hpp"
#include "iqp/rows/bounded_rows.hpp"
#include "iqp/rows/dense_rows.hpp"
#include "iqp/rows/sparse_rows.hpp"

namespace iqp {
namespace {

Index general_count(const ActiveRows& rows) {
  return rows.dense ? rows.dense->cols() : rows.sparse.cols();
}

// There must be a bound: without columns, Eigen's makeCompressed overruns its index array.
void append_bounds(const ActiveRows& rows, SparseMatrix& normals) {
  const Index first = normals.cols(), bounds = rows.bound_signs.size();
  normals.conservativeResize(normals.rows(), first + bounds);
  normals.reserve(Eigen::VectorXi::Ones(normals.cols()));
  for (Index i = 0; i < bounds; ++i) {
    normals.insert(rows.bound_variables[i], first + i) = rows.bound_signs[i];
  }
  normals.makeCompressed();
}

std::unique_ptr<Rows> rotated_rows(const ActiveRows& rows, ArrowheadBasis& basis) {
  const Index n = basis.size(), general = general_count(rows), bounds = rows.bound_signs.size();
  SparseMatrix sparse = rows.dense ? SparseMatrix(n, 0) : rows.sparse;
  if (bounds > 0) append_bounds(rows, sparse);
  if (!rows.dense) return std::make_unique<DenseRows>(basis.rotate_sparse(sparse));

  Matrix normals = basis.rotate(*rows.dense);
  if (bounds > 0) {
    normals.conservativeResize(n, general + bounds);
    normals.rightCols(bounds) = basis.rotate_sparse(sparse);
  }
  return std::make_unique<DenseRows>(std::move(normals));
}

std::unique_ptr<Rows> plain_rows(const ActiveRows& rows, const Stopwatch& clock) {
  std::unique_ptr<Rows> general;
  if (rows.dense) {
    general = std::make_unique<DenseRows>(*rows.dense);
  } else if (10 * rows.sparse.nonZeros() >= rows.sparse.rows() * rows.sparse.cols()) {
    general = std::make_unique<DenseRows>(Matrix(rows.sparse));
  } else {
    general = std::make_unique<SparseRows>(rows.sparse, clock);
  }
  return std::make_unique<BoundedRows>(std::move(general), rows.bound_variables, rows.bound_signs);
}

// Only the smaller of the spectrum's positive and negative halves is rotated back.
void recover_factors(const ArrowheadBasis& basis, const ArrowheadCone& cone,
                     GeneralSolution& solution) {
  const Vector& d = basis.arrowhead().diagonal;
  const double negligible = d.size() > 0 ? 1e-16 * d.cwiseAbs().maxCoeff() : 0;
  const Index positive = (d.array() > negligible).count();
  const Index negative = (d.array() < -negligible).count();
  solution.adds_to_G0 = negative < positive;
  const Index width = solution.half_width = std::min(positive, negative);
  const Index first = solution.adds_to_G0 ? 0 : d.size() - width;

  Matrix coordinates = cone.projection_factors();
  if (solution.adds_to_G0) {
    Vector first_column = basis.arrowhead().first_column();
    first_column[0] /= 2;
    coordinates.col(coordinates.cols() / 2) -= first_column;
  }
  solution.factors = basis.restore(first + 1, width, coordinates);
  solution.factors.leftCols(width) *= d.segment(first, width).cwiseAbs().cwiseSqrt().asDiagonal();
}

}  // namespace

GeneralSolution solve_general(MatrixView G0, const Problem& problem, const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  ArrowheadBasis basis(G0, problem.x0);
  ArrowheadCone cone(basis.arrowhead(), basis.signed_length());
  std::unique_ptr<Rows> rows = rotated_rows(problem.rows, basis);
  const Vector c0 = basis.rotate(problem.c0);
  Vector start = Vector::Constant(c0.size(), settings.start);
  if (settings.start != 0) start = basis.rotate(start);
  const double s = std::abs(basis.signed_length());
  const Vector x0 = basis.signed_length() * Vector::Unit(c0.size(), 0);
  const DualProblem dual{
      cone, *rows, problem.rows.is_equality, c0,
      x0,   s,     problem.G0_norm,          s * basis.arrowhead().first_column().norm()};

  GeneralSolution solution;
  static_cast<DualSolution&>(solution) = smoothing_newton(dual, start, settings, clock);
  rows.reset();
  solution.z = basis.restore(0, 0, solution.z);
  recover_factors(basis, cone, solution);
  return solution;
}

LowRankSolution solve_low_rank(const ConvexEstimate& G0, const Problem& problem,
                               const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  RankOneCone cone(G0, problem.G0_norm, problem.x0);
  const std::unique_ptr<Rows> rows = plain_rows(problem.rows, clock);
  const DualProblem dual{cone,
                         *rows,
                         problem.rows.is_equality,
                         problem.c0,
                         problem.x0,
                         problem.x0.norm(),
                         problem.G0_norm,
                         cone.initial_force().norm()};
  const Vector start = Vector::Constant(problem.c0.size(), settings.start);
  LowRankSolution solution{smoothing_newton(dual, start, settings, clock), 0, {}};
  solution.magnitude = cone.eigenpair().magnitude();
  solution.vector = solution.magnitude > 0 ? cone.eigenpair().vector() : Vector::Zero(start.size());
  return solution;
}

DualSolution solve_fixed(const Problem& problem, const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  FixedCone cone(problem.c0.size());
  const std::unique_ptr<Rows> rows = plain_rows(problem.rows, clock);
  const DualProblem dual{cone, *rows, problem.rows.is_equality, problem.c0, problem.x0, 0, 0, 0};
  const Vector start = Vector::Constant(problem.c0.size(), settings.start);
  return smoothing_newton(dual, start, settings, clock);
}

}  // namespace iqp
