#include "iqp/forward/forward_model.hpp"

#include <cmath>

#include "iqp/forward/equilibration.hpp"
#include "iqp/forward/kkt_test.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {
namespace {

constexpr double kSingular = 1e-12;  // a share of the diagonal

// Whether G + share·diag(G) is definite.
bool is_definite_with(const SparseMatrix& G, double share) {
  const Index n = G.rows();
  const Vector shifts = share * Vector(G.diagonal()).array() + (share > 0 ? kTinyDivisor : 0);
  if (4 * G.nonZeros() > n * n) {
    Matrix dense = G;
    dense.diagonal() += shifts;
    return lapack::cholesky(dense);
  }
  const SparseMatrix shifted = G + SparseMatrix(shifts.asDiagonal());
  const SparseOrdering ordering(shifted, HUGE_VAL);
  return SparseCholesky<double>(ordering).factor(shifted, 0);
}

// By Haynsworth's formula, D + F·S·Fᵀ is definite if S + Fᵀ·D⁻¹·F has the inertia of S.
bool is_definite(const Hessian& G) {
  constexpr double kMargin = 1e-8;
  if (!is_definite_with(G.sparse, -kSingular)) return false;
  if (G.negative_count == 0) return true;
  const Vector roots = Vector(G.sparse.diagonal()).cwiseSqrt().cwiseInverse();
  Matrix capacitance = lapack::squared(G.factors.transpose() * roots.asDiagonal());
  capacitance.diagonal() += G.signs();
  return (lapack::eigenvalues(capacitance).array() < -kMargin).count() == G.negative_count;
}

// Removes the negative eigenvalues that a solver's tolerance leaves.
void make_semidefinite(SparseMatrix& G) {
  // A variable without cross terms needs no decomposition for its negative part.
  for_each_entry(G, [&](Index i, Index j, double& value) {
    if (i == j && value < 0 && G.col(j).nonZeros() == 1) value = 0;
  });
  if (is_definite_with(G, kSingular)) return;
  Matrix vectors = G;
  const Vector negative_roots = (-eigendecompose(vectors)).cwiseMax(0).cwiseSqrt();
  G = (Matrix(G) + lapack::squared(vectors * negative_roots.asDiagonal())).sparseView();
}

// One decision after another as a Qp. Each factor of G has a variable, and a row that defines it.
class LiftedQp {
 public:
  LiftedQp(const Hessian& G, const Polyhedra& sets)
      : G_(G), sets_(sets), n_(sets.size()), m_(sets.row_count()), rank_(G.factors.cols()) {
    qp_.G = G.sparse;
    if (rank_ > 0) {
      Vector diagonal(n_ + rank_);
      diagonal << Vector(G.sparse.diagonal()), G.signs();
      qp_.G = SparseMatrix(diagonal.asDiagonal());
    }
    qp_.cost.setZero(n_ + rank_);
    qp_.lower = lifted(Vector::Zero(n_ + m_), -HUGE_VAL);
    qp_.upper = lifted(Vector::Zero(n_ + m_), HUGE_VAL);
  }

  void load(Index k, const Vector& cost) {
    if (qp_.normals.rows() == 0 || !sets_.shares_rows()) load_rows(k);
    qp_.cost.head(n_) = cost;
    insert(sets_.lower.col(sets_.column(k)), qp_.lower);
    insert(sets_.upper.col(sets_.column(k)), qp_.upper);
  }

  // Tests the point and its multipliers, and makes them exact where they pass. A point of the
  // central path need only be feasible.
  bool confirms(bool is_smooth, VectorRef point, VectorRef multipliers) const {
    Vector y = lifted(point), u = Vector::Zero(qp_.lower.size());
    if (!is_smooth) {
      insert(multipliers, u);
      u.tail(rank_) = -G_.signs().cwiseProduct(y.tail(rank_));
      settle(qp_, y, u);
    }
    const KktTest test(qp_, y, u);
    if (!(is_smooth ? test.is_feasible() : test.holds())) return false;
    point = y.head(n_).cwiseMax(qp_.lower.head(n_)).cwiseMin(qp_.upper.head(n_));
    if (!is_smooth) multipliers = lowered(u);
    return true;
  }

  QpSolution solved(Index k, double mu, const Vector& anchor) const {
    if (G_.negative_count > 0) {  // the lifted objective is not convex
      const Matrix whole = Matrix(G_.sparse) + lapack::congruent(lapack::Op::kPlain, G_.factors,
                                                                 Matrix(G_.signs().asDiagonal()));
      return solve_checked({whole.sparseView(), sets_.sparse_rows_of(k), qp_.cost.head(n_),
                            lowered(qp_.lower), lowered(qp_.upper)},
                           mu, anchor);
    }
    const QpSolution found = solve_checked(qp_, mu, anchor.size() > 0 ? lifted(anchor) : anchor);
    return {found.point.head(n_), lowered(found.multipliers), found.outcome};
  }

 private:
  void load_rows(Index k) {
    qp_.normals = sets_.sparse_rows_of(k);
    if (rank_ == 0) return;
    Triplets entries;
    for_each_entry(qp_.normals, [&](Index j, Index i, double a) { entries.emplace_back(j, i, a); });
    for (Index f = 0; f < rank_; ++f) {
      for (Index j = 0; j < n_; ++j) entries.emplace_back(j, m_ + f, G_.factors(j, f));
      entries.emplace_back(n_ + f, m_ + f, -1);
    }
    qp_.normals = sparse_matrix(n_ + rank_, m_ + rank_, entries);
  }
  Vector lifted(VectorView point) const {
    Vector found(n_ + rank_);
    found.head(n_) = point;
    if (rank_ > 0) found.tail(rank_) = lapack::product(lapack::Op::kTransposed, G_.factors, point);
    return found;
  }
  // These three are for vectors with an entry for each bound and row.
  Vector lifted(VectorView limits, double of_factors) const {
    Vector found = Vector::Zero(n_ + m_ + 2 * rank_);
    found.segment(n_, rank_).setConstant(of_factors);
    insert(limits, found);
    return found;
  }
  void insert(VectorView own, Vector& whole) const {
    whole.head(n_) = own.head(n_);
    whole.segment(n_ + rank_, m_) = own.tail(m_);
  }
  Vector lowered(const Vector& whole) const {
    Vector own(n_ + m_);
    own << whole.head(n_), whole.segment(n_ + rank_, m_);
    return own;
  }

  const Hessian& G_;
  const Polyhedra& sets_;
  const Index n_, m_, rank_;
  Qp qp_;
};

}  // namespace

ForwardModel::ForwardModel(Hessian G, const Vector& typical_cost, const Polyhedra& sets,
                           const ForwardModel* alike)
    : G_(std::move(G)), has_one_optimum_(is_definite(G_)) {
  if (!has_one_optimum_) make_semidefinite(G_.sparse);
  objective_ = typical_objective(typical_cost.cwiseAbs().cwiseMax(G_.diagonal()));
  G_.sparse /= objective_;
  G_.factors /= std::sqrt(objective_);
  const bool has_same_entries = alike && alike->G_.sparse.nonZeros() == G_.sparse.nonZeros();
  pattern_ = has_same_entries ? alike->pattern_ : pattern_if_quicker(G_, sets, true);
}

ForwardProblems ForwardModel::problems(double mu, CostSource costs, const Polyhedra& sets) const {
  Hessian G = G_;
  if (is_proximal(mu))
    G.sparse += SparseMatrix(Vector::Constant(sets.size(), kProximalWeight).asDiagonal());
  ForwardProblems found = qp_problems(pattern_, std::move(G), std::move(costs), sets);
  found.is_exact = true;
  return found;
}

Optima ForwardModel::solve(MatrixView costs, const Polyhedra& sets, double mu, MatrixView anchors,
                           const Resources& resources) const {
  if (!pattern_ && sets.is_sparse()) return solve(costs, sets.dense(), mu, anchors, resources);
  const Index count = costs.cols(), n = sets.size();
  Optima all(n, sets.lower.rows(), count);
  if (count == 0) return all;
  all.points = anchors.replicate(1, anchors.cols() == 1 ? count : 1);
  all.multipliers.setZero();
  // Where optima tie, proximal-point steps from the anchors find the nearest ones.
  const double weight = is_proximal(mu) * kProximalWeight;
  Matrix centers, no_cells;
  const auto cost = [&](Index k) -> Vector {
    if (weight == 0) return costs.col(k) / objective_;
    return costs.col(k) / objective_ - weight * centers.col(k);
  };
  const ForwardProblems all_problems = problems(mu, cost, sets);
  PathPoints path{index_range(0, count), std::move(all.points), std::move(all.multipliers)};
  Mask is_solved;
  for (int step = 0; step < (weight > 0 ? kLeastProximalSteps : 1); ++step) {
    if (weight > 0) centers = path.points;
    is_solved = all_problems.solve(path_mu(mu), false, resources, path, no_cells);
  }

  std::atomic<Index> next = 0;
  const int threads = resources.threads_for(path.multipliers.size());
  parallel_for(threads, threads, [&](Index) {
    LiftedQp qp(G_, sets);
    for (Index first; (first = kLanes * next++) < count;) {
      resources.checkpoint();
      for (Index k = first; k < std::min(first + kLanes, count); ++k) {
        qp.load(k, costs.col(k) / objective_);
        all.outcomes[k] = Outcome::kOptimal;
        if (is_solved[k] && qp.confirms(mu > 0, path.points.col(k), path.multipliers.col(k)))
          continue;
        const Vector anchor = anchors.col(anchors.cols() == 1 ? 0 : k);
        const QpSolution found = qp.solved(k, mu / objective_, weight > 0 ? anchor : Vector());
        path.points.col(k) = found.point;
        path.multipliers.col(k) = found.multipliers;
        all.outcomes[k] = found.outcome;
      }
    }
  });
  all.points = std::move(path.points);
  all.multipliers = std::move(path.multipliers *= objective_);
  return all;
}

}  // namespace iqp
