#include "iqp/inverse_qp/paths/blocks.hpp"

#include <deque>

#include "iqp/inverse_qp/jacobian/arrowhead/arrowhead_cone.hpp"
#include "iqp/inverse_qp/jacobian/block_cone.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

class Blocks {
 public:
  Blocks(const SparseMatrix& G0, const IndexVector& members, const IndexVector& starts,
         const Vector& x0)
      : G0_(G0), members_(members), starts_(starts), x0_(x0), cone_(x0.size()) {
    IndexVector place(x0.size()), singles(members.size());
    Index single_count = 0;
    for (Index b = 0; b + 1 < starts.size(); ++b) {
      if (order(b) > 1) {
        for (Index k = 0; k < order(b); ++k) place[variables_of(b)[k]] = k;
        add_block(variables_of(b), place);
      } else if (x0[variables_of(b)[0]] != 0) {
        singles[single_count++] = variables_of(b)[0];
      }
    }
    singles.conservativeResize(single_count);
    Vector g0(single_count);
    for (Index k = 0; k < single_count; ++k) g0[k] = G0.coeff(singles[k], singles[k]);
    cone_.set_singles(singles, std::move(g0), gathered(x0, singles));
  }

  BlockCone& cone() { return cone_; }

  // The diagonal preconditioner is within 1 + ‖x0‖² of H in any basis.
  bool needs_bases() const { return longest_ > 2; }

  // Returns G, for the z that was evaluated last.
  SparseMatrix projection(const Vector& z) const {
    Matrix block;
    Index wide = 0;
    return block_diagonal(z.size(), members_, starts_, [&](Index b) -> const Matrix& {
      if (order(b) > 1) return block = block_projection(wide++);
      const Index j = variables_of(b)[0];
      return block.setConstant(1, 1, std::max(G0_.coeff(j, j) - z[j] * x0_[j], 0.0));
    });
  }

 private:
  Index order(Index b) const { return starts_[b + 1] - starts_[b]; }
  Eigen::Map<const IndexVector> variables_of(Index b) const {
    return {members_.data() + starts_[b], order(b)};
  }

  void add_block(const IndexVector& variables, const IndexVector& place) {
    Matrix block = Matrix::Zero(variables.size(), variables.size());
    for (Index k = 0; k < variables.size(); ++k) {
      for (SparseMatrix::InnerIterator entry(G0_, variables[k]); entry; ++entry) {
        block(place[entry.row()], k) = entry.value();
      }
    }
    ArrowheadBasis basis(block, gathered(x0_, variables));
    longest_ = std::max(longest_, std::abs(basis.signed_length()));
    auto cone = std::make_unique<ArrowheadCone>(arrowheads_.emplace_back(basis.arrowhead()),
                                                basis.signed_length());
    cones_.push_back(cone.get());
    cone_.add_block(variables, std::move(cone), std::move(basis).matrix());
  }

  Matrix block_projection(std::size_t k) const {
    const Matrix& basis = cone_.basis(k);
    const Vector& d = arrowheads_[k].diagonal;
    const Index positive = (d.array() > 0).count();
    const Matrix half = basis.rightCols(positive) * d.tail(positive).cwiseSqrt().asDiagonal();
    const Matrix factors = lapack::product(lapack::Op::kPlain, lapack::Op::kPlain, basis,
                                           cones_[k]->projection_factors());
    Matrix block(basis.rows(), basis.rows());
    assemble(std::nullopt, half, factors.leftCols(factors.cols() / 2),
             factors.rightCols(factors.cols() / 2), block);
    return block;
  }

  const SparseMatrix& G0_;
  const IndexVector &members_, &starts_;
  const Vector& x0_;
  std::deque<Arrowhead> arrowheads_;
  std::vector<const ArrowheadCone*> cones_;
  BlockCone cone_;
  double longest_ = 0;
};

DualSolution solve_in_bases(BlockCone& cone, const Problem& problem, double gradient_norm,
                            const Settings& settings, const Stopwatch& clock) {
  cone.work_in_bases();
  Vector c0 = problem.c0, x0 = problem.x0;
  cone.to_bases(c0);
  cone.to_bases(x0);
  const auto rows = general_rows(cone.to_bases(problem.rows.sparse_part(c0.size(), true)), clock);
  FixedCosts fixed;
  if (problem.is_cost_fixed.size() > 0) {
    fixed.diagonal = cone.diagonal_in_bases(problem.is_cost_fixed);
    fixed.project = [&](Vector z) {
      cone.from_bases(z);
      z.array() *= problem.is_cost_fixed.array();
      cone.to_bases(z);
      return z;
    };
  }
  const DualProblem dual{
      {*rows, problem.rows.is_equality, c0, x0, problem.x0_norm, problem.G0_norm, fixed},
      cone,
      gradient_norm};
  DualSolution solution = smoothing_newton(dual, Vector::Zero(c0.size()), settings, clock);
  cone.from_bases(solution.z);
  return solution;
}

}  // namespace

BlockSolution solve_blocks(const SparseMatrix& G0, const IndexVector& members,
                           const IndexVector& starts, const Problem& problem,
                           const Settings& settings) {
  const Stopwatch clock(settings.time_limit);
  Blocks blocks(G0, members, starts, problem.x0);
  const double gradient_norm = sparse_product(G0, problem.x0).norm();
  BlockSolution solution;
  static_cast<DualSolution&>(solution) =
      blocks.needs_bases() ? solve_in_bases(blocks.cone(), problem, gradient_norm, settings, clock)
                           : problem.solve(blocks.cone(), *problem.rows.in_own_coordinates(clock),
                                           gradient_norm, settings, clock);
  solution.G = blocks.projection(solution.z);
  return solution;
}

}  // namespace iqp
