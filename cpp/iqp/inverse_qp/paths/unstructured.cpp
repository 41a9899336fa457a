#include "iqp/inverse_qp/paths/unstructured.hpp"

#include <cmath>

#include "iqp/inverse_qp/jacobian/arrowhead/rotated_cone.hpp"
#include "iqp/inverse_qp/jacobian/block_cone.hpp"
#include "iqp/inverse_qp/jacobian/fixed_cone.hpp"
#include "iqp/inverse_qp/jacobian/low_rank/few_negative_cone.hpp"
#include "iqp/inverse_qp/jacobian/low_rank/rank_one_cone.hpp"
#include "iqp/inverse_qp/jacobian/sparse/sparse_cone.hpp"
#include "iqp/inverse_qp/rows/dense_rows.hpp"
#include "iqp/inverse_qp/working_set.hpp"

namespace iqp {
namespace {

std::unique_ptr<Rows> rotated_rows(const ActiveRows& rows, ArrowheadBasis& basis) {
  const Index n = basis.size(), bounds = rows.bound_signs.size();
  const SparseMatrix sparse = rows.sparse_part(n, false);
  if (!rows.dense) return std::make_unique<DenseRows>(basis.rotate_sparse(sparse));

  Matrix normals = basis.rotate(*rows.dense);
  if (bounds > 0) {
    normals.conservativeResize(n, normals.cols() + bounds);
    normals.rightCols(bounds) = basis.rotate_sparse(sparse);
  }
  return std::make_unique<DenseRows>(std::move(normals));
}

// Rotating rows makes them dense, which for many sparse ones costs more than rotating every vector.
bool keeps_own_coordinates(const Problem& problem) {
  const Index n = problem.x0.size();
  const Index sparse = problem.rows.bound_signs.size() + problem.rows.sparse.cols();
  return n >= 200 && 3 * sparse > n && problem.x0_norm <= 0.5;
}

DualSolution solve_in_basis(ArrowheadBasis& basis, ArrowheadCone& cone, double gradient_norm,
                            const Problem& problem, const Settings& settings,
                            const Stopwatch& clock) {
  const std::unique_ptr<Rows> rows = rotated_rows(problem.rows, basis);
  const Vector c0 = basis.rotate(problem.c0);
  Vector start = Vector::Constant(c0.size(), settings.start);
  if (settings.start != 0) start = basis.rotate(start);
  const double s = std::abs(basis.signed_length());
  const Vector x0 = basis.signed_length() * Vector::Unit(c0.size(), 0);
  const DualProblem dual{
      {*rows, problem.rows.is_equality, c0, x0, s, problem.G0_norm}, cone, gradient_norm};
  DualSolution solution = solve_dual(dual, start, settings, clock);
  solution.z = basis.restore(0, 0, solution.z);
  return solution;
}

std::unique_ptr<LowRankCone> low_rank_cone(const EstimateOperator& G0, double norm,
                                           const Vector& x0, Index most_negative) {
  DefiniteFactor definite(G0, norm);
  if (definite.solve) return std::make_unique<RankOneCone>(G0, std::move(definite), x0);
  if (most_negative == 0) throw UnsuitableEstimate("G0 is not positive semidefinite");
  return std::make_unique<FewNegativeCone>(G0, norm, x0, most_negative);
}

}  // namespace

GeneralSolution solve_general(MatrixView G0, std::shared_ptr<const Eigenbasis> shared,
                              const Problem& problem, const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  const auto basis = shared ? std::make_shared<ArrowheadBasis>(std::move(shared), problem.x0)
                            : std::make_shared<ArrowheadBasis>(G0, problem.x0);
  ArrowheadCone cone(basis->arrowhead(), basis->signed_length());
  const double gradient_norm =
      std::abs(basis->signed_length()) * basis->arrowhead().first_column().norm();
  DualSolution solution;
  if (!settings.paper && keeps_own_coordinates(problem)) {
    RotatedCone rotated(*basis, cone);
    solution = problem.solve(rotated, *problem.rows.in_own_coordinates(clock), gradient_norm,
                             settings, clock);
  } else {
    solution = solve_in_basis(*basis, cone, gradient_norm, problem, settings, clock);
  }
  return {std::move(solution), Projection(basis, cone)};
}

LowRankSolution solve_low_rank(const EstimateOperator& G0, Index most_negative,
                               const IndexVector& members, const Problem& problem,
                               const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  const bool is_whole = members.size() == 0;
  const Vector part = gathered(problem.x0, members);
  auto owner = low_rank_cone(G0, problem.G0_norm, is_whole ? problem.x0 : part, most_negative);
  LowRankCone& cone = *owner;
  if (problem.is_cost_fixed.size() > 0) cone.drop_identity();
  BlockCone padded(is_whole ? 0 : problem.c0.size());
  padded.add_block(members, std::move(owner));
  const std::unique_ptr<Rows> rows = problem.rows.in_own_coordinates(clock);
  DualSolution solution = problem.solve(is_whole ? static_cast<Cone&>(cone) : padded, *rows,
                                        cone.initial_gradient().norm(), settings, clock);
  return {std::move(solution), cone.magnitudes(), cone.vectors()};
}

SparseSolution solve_sparse(const OrderedEstimate& G0, double error, const Problem& problem,
                            const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  SparseCone cone(G0, problem.x0, error);
  DualSolution solution =
      problem.solve(cone, *problem.rows.in_own_coordinates(clock),
                    sparse_product(G0.matrix, problem.x0).norm(), settings, clock);
  return {std::move(solution), cone.fine().times_x0(), cone.fine().change_norm()};
}

DualSolution solve_fixed(const Problem& problem, const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  FixedCone cone(problem.c0.size());
  return problem.solve(cone, *problem.rows.in_own_coordinates(clock), 0, settings, clock);
}

}  // namespace iqp
