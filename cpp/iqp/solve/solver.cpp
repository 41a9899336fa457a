#include "iqp/solve/solver.hpp"

#include <cmath>

#include "iqp/cones/arrowhead/arrowhead_cone.hpp"
#include "iqp/cones/block_cone.hpp"
#include "iqp/cones/fixed_cone.hpp"
#include "iqp/cones/low_rank/rank_one_cone.hpp"
#include "iqp/rows/dense_rows.hpp"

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

LowRankSolution solve_low_rank(const ConvexEstimate& G0, const IndexVector& members,
                               const Problem& problem, const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  const Index n = problem.c0.size();
  const bool is_whole = members.size() == 0;
  const Vector part = gathered(problem.x0, members);
  auto owner = std::make_unique<RankOneCone>(G0, problem.G0_norm, is_whole ? problem.x0 : part);
  RankOneCone& cone = *owner;
  BlockCone padded(is_whole ? 0 : n);
  padded.add_block(members, std::move(owner));
  const std::unique_ptr<Rows> rows = problem.rows.in_own_coordinates(clock);
  LowRankSolution solution;
  static_cast<DualSolution&>(solution) =
      problem.solve(is_whole ? static_cast<Cone&>(cone) : padded, *rows,
                    cone.initial_force().norm(), settings, clock);
  solution.magnitude = cone.eigenpair().magnitude();
  solution.vector = solution.magnitude > 0 ? cone.eigenpair().vector()
                                           : Vector::Zero(is_whole ? n : members.size());
  return solution;
}

DualSolution solve_fixed(const Problem& problem, const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  FixedCone cone(problem.c0.size());
  return problem.solve(cone, *problem.rows.in_own_coordinates(clock), 0, settings, clock);
}

}  // namespace iqp
