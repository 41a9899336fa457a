#include "iqp/forward/solve_checked.hpp"

#include <cmath>

#include "iqp/forward/central_path.hpp"
#include "iqp/forward/dense_system.hpp"
#include "iqp/forward/equilibration.hpp"
#include "iqp/forward/sparse_system.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"
#include "iqp/linalg/sparse_cholesky.hpp"

namespace iqp {
namespace {

// Shares of an equation's own terms: what it may miss by, and what rounding may add to that.
constexpr double kKktTolerance = 1e-9, kKktRounding = 1e-14;
// In variables plus rows: the size up to which the dense system is the faster, and that up to which
// it is worth a second try, as it needs less regularisation.
constexpr Index kSmallProblem = 30, kMostDenseRetry = 600;

bool suits_dense_system(const Qp& qp) {
  const double order = qp.lower.size();
  return qp.cones.empty() && (order <= kSmallProblem ||
                              4 * (qp.G.nonZeros() + qp.normals.nonZeros()) > qp.size() * order);
}

// Finds the scaled problem's point and multipliers, with μ in its units, and returns their error.
double follow_path(const Qp& qp, double mu, bool is_dense, PathPoints& path) {
  const Index n = qp.size();
  path = {IndexVector::Zero(1), Matrix(n, 1), Matrix(qp.lower.size(), 1)};
  const auto cost = [&](Index) { return qp.cost; };
  if (is_dense) {
    const Matrix G = qp.G;
    const Polyhedra sets{qp.normals, qp.lower, qp.upper};
    DenseSystem system(G, cost, sets);
    return CentralPath(system).interior_steps(mu, path.decisions, path, true)[0];
  }
  const Polyhedra sets{Matrix(n, 0), qp.lower, qp.upper, qp.normals};
  QpSystem system(QpSystem::pattern_for(qp.G, sets, qp.cones), qp.G, cost, sets, 1, qp.cones);
  system.apex = qp.apex;
  return CentralPath(system).interior_steps(mu, path.decisions, path, true)[0];
}

// Solves by the interior-point method. Bounds with a multiplier are then met exactly, and the
// multipliers of inactive constraints are zeroed. Also returns the method's own error, as a share
// of the typical cost.
std::pair<QpSolution, double> solve_unchecked(const ScaledQp& scaled, bool is_dense) {
  const Qp& qp = scaled.qp();
  const Index n = qp.size();
  PathPoints path;
  const double error = follow_path(qp, 0, is_dense, path) * (1 + objective_sizes(qp).maxCoeff());
  Vector y = path.points, u = path.multipliers;
  const Vector values = qp.values(y);
  const Index first_in_cone = u.size() - qp.apex.size();
  Vector slacks = values.tail(qp.apex.size()) - qp.apex;
  for (const RowCone& cone : qp.cones) {
    project(cone, slacks.segment(cone.first, cone.size),
            u.segment(first_in_cone + cone.first, cone.size));
  }
  for (Index i = 0; i < first_in_cone; ++i) {
    const double limit = u[i] > 0 ? qp.lower[i] : qp.upper[i];
    if (std::abs(u[i]) < (u[i] > 0 ? 1 : -1) * (values[i] - limit)) u[i] = 0;
    if (i < n) y[i] = u[i] != 0 ? limit : std::min(std::max(y[i], qp.lower[i]), qp.upper[i]);
  }
  return {{y.cwiseProduct(scaled.unit()), scaled.original_multipliers(u), Outcome::kUnconfirmed},
          error};
}

// How far the cones' slacks are from being feasible and complementary to the multipliers, as a
// share of the rows' sizes.
double cone_error(const RowCones& cones, Vector slacks, Vector duals, const Vector& sizes) {
  Vector factors = sizes.cwiseInverse();
  const RowCones balanced = scaled(cones, factors);
  slacks.array() *= factors.array();
  duals.array() /= factors.array();
  Vector nearest = slacks;
  for (const RowCone& cone : balanced) {
    auto dual = duals.segment(cone.first, cone.size);
    dual.normalize();
    project(cone, nearest.segment(cone.first, cone.size), dual);
  }
  return (nearest - slacks).lpNorm<Eigen::Infinity>();
}

// Tests each optimality condition relative to its own terms.
class KktTest {
 public:
  KktTest(const Qp& qp, const QpSolution& found) : sizes_(objective_sizes(qp)) {
    // Along a ray that is all but flat, y grows until its rounding could hide any residual. So do
    // the multipliers of dependent rows.
    constexpr double kMostRounding = 1e-6, kMostMultiplier = 1e3;
    const Vector &y = found.point, &u = found.multipliers;
    const Index n = qp.size(), m = qp.row_count();
    Vector row_sizes = Vector::Ones(n + m), row_terms = Vector::Zero(n + m);
    Vector curved_terms = Vector::Zero(n), multiplier_terms = u.head(n).cwiseAbs();
    row_sizes.tail(m).setZero();
    for_each_entry(qp.normals, [&](Index j, Index i, double value) {
      row_sizes[n + i] = std::max(row_sizes[n + i], std::abs(value));
      row_terms[n + i] += std::abs(value * y[j]);
      multiplier_terms[j] += std::abs(value * u[n + i]);
    });
    for_each_entry(
        qp.G, [&](Index i, Index j, double value) { curved_terms[i] += std::abs(value * y[j]); });
    row_sizes = (row_sizes.array() > 0).select(row_sizes, 1);

    const Vector values = qp.values(y);
    const auto below = (qp.lower - values).array(), above = (values - qp.upper).array();
    Vector misses =
        (u.array() > 0).select(below.abs(), below).max((u.array() < 0).select(above.abs(), above));
    if (const Index count = qp.apex.size(); count > 0) {
      const Vector slacks = values.tail(count) - qp.apex;
      const double error =
          cone_error(qp.cones, slacks, u.tail(count), row_sizes.tail(count) + slacks.cwiseAbs());
      misses.tail(count).setConstant(error <= kKktTolerance ? 0 : HUGE_VAL);
    }
    is_feasible_ = std::isfinite(values.sum() + u.sum()) &&
                   (misses.array() <= kKktTolerance * (row_sizes + values.cwiseAbs()).array() +
                                          kKktRounding * row_terms.array())
                       .all();

    const Vector curved = sparse_product(qp.G, y);
    residuals_ = (curved + qp.cost - u.head(n) - sparse_product(qp.normals, u.tail(m))).cwiseAbs();
    terms_ = sizes_ + curved.cwiseAbs();
    terms_ += multiplier_terms.cwiseMin(kMostMultiplier * terms_.maxCoeff());
    allowed_ = kKktTolerance * terms_ +
               (kKktRounding * (curved_terms + multiplier_terms)).cwiseMin(kMostRounding * terms_);
    // A variable without cost or curvature has nothing of its own to be measured against.
    least_size_ = (sizes_.array() > 0).select(sizes_, HUGE_VAL).minCoeff();
    allowed_ = allowed_.cwiseMax(kKktTolerance * (std::isfinite(least_size_) ? least_size_ : 1));
  }

  bool is_feasible() const { return is_feasible_; }
  bool holds() const { return is_feasible_ && (residuals_.array() <= allowed_.array()).all(); }
  // Whether they hold once the rounding of the largest cost or curvature is allowed everywhere.
  bool holds_normwise() const {
    const double excused = 100 * kKktRounding * sizes_.maxCoeff();
    return is_feasible_ && (residuals_.array() <= allowed_.array() + excused).all();
  }
  // An objective scale to try next. It resolves the variable with the worst residual; or, if a row
  // is missed, lets the stiffest variable outweigh the rows' regularisation.
  double next_objective(const Vector& unit) const {
    constexpr double kShareOfLargest = 1e-8;
    Index worst = 0;
    residuals_.cwiseQuotient(allowed_).maxCoeff(&worst);
    if (is_feasible_) return allowed_[worst] / kKktTolerance * unit[worst];
    const Vector sizes = sizes_.cwiseProduct(unit);
    return kShareOfLargest * sizes.maxCoeff() > least_size_ ? kShareOfLargest * sizes.maxCoeff()
                                                            : 0;
  }

 private:
  const Vector sizes_;
  Vector residuals_, terms_, allowed_;
  double least_size_;
  bool is_feasible_;
};

// Proximal-point steps from the anchor. They end at an optimum of the problem itself, which is the
// nearest one where the objective is linear.
std::optional<QpSolution> nearest_optimum(const Qp& qp, Vector anchor) {
  constexpr double kProximalWeight = 1e-7;
  constexpr int kMostSteps = 4;
  const Index n = qp.size();
  const Vector ones = Vector::Ones(n);
  const double weight = kProximalWeight * ScaledQp(qp, ones).objective();
  SparseMatrix identity(n, n);
  identity.setIdentity();
  Qp proximal = qp;
  proximal.G += weight * identity;
  for (int step = 0; step < kMostSteps; ++step) {
    proximal.cost = qp.cost - weight * anchor;
    QpSolution found = solve_unchecked({proximal, ones}, suits_dense_system(qp)).first;
    // The first step leaves a bias in the curved directions, which the test could let through.
    if (step > 0 && KktTest(qp, found).holds()) return found;
    anchor = found.point;
  }
  return std::nullopt;
}

// Solves until the test holds: in the given units and then in balanced ones, each once more at the
// size of the point that it gave. `inside` gets a point that meets the conditions only as the
// interior-point method measures them.
std::optional<QpSolution> confirmed_optimum(const Qp& qp,
                                            std::optional<QpSolution>* inside = nullptr) {
  constexpr double kMostGrowth = 1e12, kConicTolerance = 1e-6;
  const bool is_dense = suits_dense_system(qp),
             may_be_dense = qp.cones.empty() && qp.lower.size() <= kMostDenseRetry;
  std::optional<QpSolution> normwise;
  Vector unit = Vector::Ones(qp.size());
  double objective = 0, least_error = kConicTolerance;
  for (int attempt = 0; attempt < 4; ++attempt) {
    if (attempt == 2) std::tie(unit, objective) = std::pair(balanced_units(qp), 0);
    const auto [found, error] =
        solve_unchecked({qp, unit, objective}, is_dense || (attempt % 2 == 1 && may_be_dense));
    const KktTest test(qp, found);
    if (test.holds()) return found;
    if (!normwise && test.holds_normwise()) normwise = found;
    if (inside && !qp.cones.empty() && error < least_error)
      std::tie(*inside, least_error) = std::pair(found, error);
    if (found.point.allFinite())
      unit = unit.cwiseMax(found.point.cwiseAbs().cwiseMin(kMostGrowth * unit));
    objective = test.next_objective(unit);
  }
  return normwise;
}

// Finds the point of the central path at μ. That path relaxes each constraint a little, so an
// infeasible point is projected back.
std::optional<QpSolution> central_point(const Qp& qp, double mu) {
  constexpr double kMostError = 1e-6, kFarthest = 1e9;
  const Index n = qp.size();
  for (const bool is_balanced : {false, true}) {
    const ScaledQp scaled(qp, is_balanced ? balanced_units(qp) : Vector::Ones(n));
    PathPoints path;
    const double error =
        follow_path(scaled.qp(), mu / scaled.objective(), suits_dense_system(qp), path);
    if (!(error < kMostError && path.points.norm() < kFarthest)) continue;
    QpSolution found{path.points, Vector::Zero(qp.lower.size()), Outcome::kUnconfirmed};
    if (Qp nearest = scaled.qp(); !KktTest(nearest, found).is_feasible()) {
      nearest.G.setIdentity();
      nearest.cost = -found.point;
      const auto projected = confirmed_optimum(nearest);
      if (!projected) continue;
      found.point = projected->point;
    }
    found.point = found.point.cwiseProduct(scaled.unit())
                      .cwiseMax(qp.lower.head(n))
                      .cwiseMin(qp.upper.head(n));
    found.multipliers = scaled.original_multipliers(path.multipliers);
    return found;
  }
  return std::nullopt;
}

// Whether the least violation of the rows, in the sum of absolute values, is more than rounding.
bool is_infeasible(const Qp& qp) {
  constexpr double kLeastViolation = 1e-8;
  const Index n = qp.size(), m = qp.row_count();
  if ((qp.lower.array() > qp.upper.array()).any()) return true;
  Triplets entries;
  for_each_entry(qp.normals, [&](Index j, Index i, double a) { entries.emplace_back(j, i, a); });
  for (Index i = 0; i < 2 * m; ++i) entries.emplace_back(n + i, i / 2, i % 2 ? 1 : -1);
  Qp elastic{SparseMatrix(n + 2 * m, n + 2 * m),
             sparse_matrix(n + 2 * m, m, entries),
             Vector(n + 2 * m),
             Vector(n + 3 * m),
             Vector(n + 3 * m),
             qp.cones,
             qp.apex};
  elastic.cost << Vector::Zero(n), Vector::Ones(2 * m);
  elastic.lower << qp.lower.head(n), Vector::Zero(2 * m), qp.lower.tail(m);
  elastic.upper << qp.upper.head(n), Vector::Constant(2 * m, HUGE_VAL), qp.upper.tail(m);
  const auto found = confirmed_optimum(elastic);
  return found && found->point.tail(2 * m).sum() > kLeastViolation;
}

// Whether some direction of recession, along which G is flat, lowers the cost.
bool has_descent_ray(const Qp& qp) {
  constexpr double kLeastDescent = 1e-9;
  const Index n = qp.size(), m = qp.row_count();
  Triplets entries;
  for_each_entry(qp.G, [&](Index j, Index i, double g) { entries.emplace_back(j, i, g); });
  for_each_entry(qp.normals,
                 [&](Index j, Index i, double a) { entries.emplace_back(j, n + i, a); });
  Qp ray{SparseMatrix(n, n),          sparse_matrix(n, n + m, entries), qp.cost,
         Vector::Zero(2 * n + m),     Vector::Zero(2 * n + m),          qp.cones,
         Vector::Zero(qp.apex.size())};
  for (Index i = 0; i < n + m; ++i) {
    if (std::isinf(qp.lower[i])) ray.lower[i < n ? i : n + i] = i < n ? -1 : -HUGE_VAL;
    if (std::isinf(qp.upper[i])) ray.upper[i < n ? i : n + i] = i < n ? 1 : HUGE_VAL;
  }
  const auto found = confirmed_optimum(ray);
  return found && qp.cost.dot(found->point) < -kLeastDescent * qp.cost.lpNorm<Eigen::Infinity>();
}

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

}  // namespace

QpSolution solve_checked(const Qp& qp, double mu, const Vector& anchor) {
  auto found = mu > 0              ? central_point(qp, mu)
               : anchor.size() > 0 ? nearest_optimum(qp, anchor)
                                   : std::nullopt;
  std::optional<QpSolution> inside;
  if (!found && mu == 0) found = confirmed_optimum(qp, &inside);
  Outcome outcome = Outcome::kOptimal;
  if (!found) {
    const ScaledQp balanced(qp, balanced_units(qp));
    // At a cone's apex a slack and its multiplier vanish together, and zeroing either costs half of
    // the digits. So the method's own point counts, once it cannot be far out on a ray.
    outcome = is_infeasible(balanced.qp())     ? Outcome::kInfeasible
              : has_descent_ray(balanced.qp()) ? Outcome::kUnbounded
              : (found = std::move(inside))    ? Outcome::kOptimal
                                               : Outcome::kUnconfirmed;
  }
  if (!found) return {Vector::Zero(qp.size()), Vector::Zero(qp.lower.size()), outcome};
  found->outcome = outcome;
  return std::move(*found);
}

Optima solve_all_checked(SparseMatrix G, MatrixView costs, const Polyhedra& sets, double mu,
                         MatrixView anchors, const Resources& resources) {
  constexpr double kSingular = 1e-12;  // a share of the diagonal
  // A variable without cross terms needs no decomposition for its negative part.
  for_each_entry(G, [&](Index i, Index j, double& value) {
    if (i == j && value < 0 && G.col(j).nonZeros() == 1) value = 0;
  });
  const bool has_one_optimum = is_definite_with(G, -kSingular);
  if (!has_one_optimum && !is_definite_with(G, kSingular)) {
    Matrix vectors = G;
    const Vector negative_roots = (-eigendecompose(vectors)).cwiseMax(0).cwiseSqrt();
    G = (Matrix(G) + lapack::squared(vectors * negative_roots.asDiagonal())).sparseView();
  }
  Optima all(sets.size(), sets.lower.rows(), sets.count());
  parallel_for(sets.count(), resources.threads, [&](Index k) {
    resources.checkpoint();
    const Qp qp{G, sets.sparse_rows_of(k), costs.col(k), sets.lower.col(k), sets.upper.col(k)};
    const QpSolution found = solve_checked(qp, mu, has_one_optimum ? Vector() : anchors.col(k));
    all.points.col(k) = found.point;
    all.multipliers.col(k) = found.multipliers;
    all.outcomes[k] = found.outcome;
  });
  return all;
}

}  // namespace iqp
