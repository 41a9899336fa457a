#include "iqp/conic/gap/many_decisions.hpp"

#include <cmath>

#include "iqp/inverse_qp/rows/bounded_rows.hpp"
#include "iqp/inverse_qp/rows/sparse_rows.hpp"

namespace iqp {
namespace {

// One side of a constraint, as sign·value ≤ limit. `place` counts the bounds and then the rows.
struct ConstraintSide {
  Index decision, place;
  double sign, limit;
  bool is_equality;
};

// Calls visit(side, the decision's rows) for each finite side with this sign. An equality has only
// an upper side, and a row of zeros has none.
template <typename Visit>
void for_each_side(const Polyhedra& sets, Index first, Index end, double sign, const Visit& visit) {
  SparseMatrix normals;
  for (Index k = 0; k < sets.count(); ++k) {
    if (end > sets.size() && (k == 0 || !sets.shares_rows()))
      normals = sets.sparse_rows_of(k).pruned();
    for (Index i = first; i < end; ++i) {
      const bool is_equality = sets.lower(i, k) == sets.upper(i, k);
      const double limit = sign > 0 ? sets.upper(i, k) : -sets.lower(i, k);
      if (std::isinf(limit) || (is_equality && sign < 0)) continue;
      if (i < sets.size() || normals.col(i - sets.size()).nonZeros() > 0)
        visit(ConstraintSide{k, i, sign, limit, is_equality}, normals);
    }
  }
}

template <typename Visit>
void for_each_row_side(const Polyhedra& sets, const Visit& visit) {
  for (const double sign : {1, -1})
    for_each_side(sets, sets.size(), sets.lower.rows(), sign, visit);
}

RowConstraints stacked_constraints(const Polyhedra& sets, const Stopwatch& clock) {
  const Index n = sets.size();
  std::vector<ConstraintSide> sides;
  Triplets entries;
  Vector rows_per_decision = Vector::Zero(sets.count());
  for_each_row_side(sets, [&](const ConstraintSide& side, const SparseMatrix& rows) {
    for (SparseMatrix::InnerIterator entry(rows, side.place - n); entry; ++entry)
      entries.emplace_back(side.decision * n + entry.row(), sides.size(),
                           side.sign * entry.value());
    rows_per_decision[side.decision] += 1;
    sides.push_back(side);
  });
  const SparseMatrix normals = sparse_matrix(n * sets.count(), sides.size(), entries);

  RowConstraints stacked;
  stacked.rows = std::make_unique<SparseRows>(normals, clock, rows_per_decision.squaredNorm());
  for (const double sign : {1, -1}) {
    std::vector<Index> variables;
    for_each_side(sets, 0, n, sign, [&](const ConstraintSide& side, const SparseMatrix&) {
      sides.push_back(side);
      variables.push_back(side.decision * n + side.place);
    });
    if (variables.empty()) continue;
    stacked.rows = std::make_unique<BoundedRows>(std::move(stacked.rows), index_vector(variables),
                                                 Vector::Constant(variables.size(), sign));
  }
  stacked.is_equality.resize(sides.size());
  stacked.limits.resize(sides.size());
  for (std::size_t row = 0; row < sides.size(); ++row) {
    stacked.is_equality[row] = sides[row].is_equality;
    stacked.limits[row] = sides[row].limit;
  }
  return stacked;
}

}  // namespace

ManyDecisions::ManyDecisions(const Design& design, const Vector& theta0, ParameterSystem& system,
                             const GapData& data, double tolerance, const Stopwatch& clock)
    : BarrierModel(
          design.map, theta0, system.normal(), stacked_constraints(data.sets, clock),
          flattened(data.constants), Vector::Constant(data.constants.size(), data.sigma),
          {design.leverage(), design.scale.minCoeff() * std::abs(design.phi(design.size(), 0))},
          {tolerance, data.exactness, kProofRadius}),
      design_(design),
      system_(system),
      sets_(data.sets),
      clock_(clock) {}

ConvexSolution ManyDecisions::best_by_decision() const {
  ConvexSolution found = best_;
  found.multipliers.setZero(sets_.row_count() * sets_.count());
  Index row = 0;
  for_each_row_side(sets_, [&](const ConstraintSide& side, const SparseMatrix&) {
    found.multipliers[side.decision * sets_.row_count() + side.place - sets_.size()] +=
        side.sign * best_.multipliers[row++];
  });
  return found;
}

Residual ManyDecisions::data_residuals(const Vector& gradients, Vector& multipliers) const {
  const Scales scales{gradient_size_, scale_ / leverage_.matrix};
  zero_inactive_multipliers(constraints_.is_equality, scales, row_values_, multipliers);
  Vector balance = sigma_.cwiseProduct(z_) - constants_ - gradients;
  constraints_.rows->add_transposed(1, multipliers, balance);
  Residual residual = balance_residual(balance.norm(), excused_imbalance_, scales.gradient);
  residual.complementarity =
      complementarity(constraints_.is_equality, scales, row_values_, multipliers);
  return residual;
}

void ManyDecisions::factor(const Vector& z_diagonal) {
  factor_rows(z_diagonal);
  system_.linearize(*this, blocks_, clock_);
}

int ManyDecisions::solve(Parts& parts, double allowed_error) {
  int products = 0;
  eliminate(parts, [&](const Vector& rhs) {
    Vector step;
    products = system_.solve(rhs, allowed_error, step);
    return step;
  });
  return products;
}

void ManyDecisions::apply_curvature(Matrix& changes) const {
  Eigen::Map<Vector> top(changes.data(), changes.size());
  constraints_.rows->solve_top(top);
}

Matrix ManyDecisions::mean_curvature() const {
  Matrix mean(sets_.size(), sets_.size()), changes(sets_.size(), sets_.count());
  for (Index j = 0; j < sets_.size(); ++j) {
    changes.setZero().row(j).setOnes();
    apply_curvature(changes);
    mean.col(j) = changes.rowwise().mean();
  }
  return mean;
}

}  // namespace iqp
