#include "iqp/forward/qp_problems.hpp"

#include "iqp/forward/dense_system.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {
namespace {

bool is_diagonal(const SparseMatrix& G) {
  bool found = true;
  for_each_entry(G, [&](Index i, Index j, double) { found = found && i == j; });
  return found;
}

}  // namespace

Vector Hessian::signs() const {
  Vector found = Vector::Ones(factors.cols());
  found.tail(negative_count).setConstant(-1);
  return found;
}

Vector Hessian::diagonal() const {
  Vector found = sparse.diagonal();
  if (factors.size() > 0)
    found += lapack::product(lapack::Op::kPlain, factors.cwiseAbs2(), signs());
  return found;
}

Vector Hessian::product(const Vector& y) const {
  Vector found = sparse_product(sparse, y);
  add_factor_product(factors, negative_count, y, found);
  return found;
}

// The sparse factor has the vector lanes, and the dense one has LAPACK's blocking.
std::shared_ptr<const KktPattern> pattern_if_quicker(const Hessian& G, const Polyhedra& sets,
                                                     bool may_be_full) {
  // The lanes win up to so many flops for each variable and row. Beyond that, LAPACK does a flop so
  // many times as fast.
  constexpr double kMostForLanes = 1500, kDenseSpeedUp = 3;
  if (G.factors.size() > 0) return nullptr;
  const bool has_diagonal_G = is_diagonal(G.sparse);
  const double n = sets.size(), m = sets.row_count(), kept = std::min(m, n),
               dense_flops = (has_diagonal_G && m <= n ? 0 : n * n * (n / 3 + m)) + n * kept * kept,
               most_flops = std::max(kMostForLanes * (n + m), dense_flops / kDenseSpeedUp);
  const bool may_be_dense = may_be_full || (has_diagonal_G && !sets.is_sparse());
  // Dense rows or a full G would only fill the sparse factor.
  const double least_flops = std::max(sets.is_sparse() ? 0 : n * kept * kept,
                                      G.sparse.nonZeros() == n * n ? n * n * n / 3 : 0);
  if (may_be_dense && least_flops > most_flops) return nullptr;
  auto pattern = QpSystem::pattern_for(G.sparse, sets);
  return may_be_dense && pattern->factor->flops() > most_flops ? nullptr : pattern;
}

ForwardProblems qp_problems(std::shared_ptr<const KktPattern> pattern, Hessian G, CostSource costs,
                            const Polyhedra& sets) {
  ForwardProblems found{
      sets.size(), sets.row_count(), sets.size(), true, pattern && pattern->suits_lanes(), {}};
  if (pattern) {
    found.make_system = [pattern, costs, &sets, sparse = std::move(G.sparse)](Index lanes) {
      return std::make_unique<QpSystem>(pattern, sparse, costs, sets, lanes);
    };
  } else {
    found.make_system = [costs, &sets, factors = std::move(G.factors), negative = G.negative_count,
                         dense = is_diagonal(G.sparse) ? Matrix(G.sparse.diagonal())
                                                       : Matrix(G.sparse)](Index) {
      return std::make_unique<DenseSystem>(DenseSystem::Curvature{dense, factors, negative}, costs,
                                           sets);
    };
  }
  return found;
}

}  // namespace iqp
