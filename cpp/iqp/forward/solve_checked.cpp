#include "iqp/forward/solve_checked.hpp"

#include <cmath>

#include "iqp/forward/central_path.hpp"
#include "iqp/forward/dense_system.hpp"
#include "iqp/forward/equilibration.hpp"
#include "iqp/forward/kkt_test.hpp"
#include "iqp/forward/sparse_system.hpp"

namespace iqp {
namespace {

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
    const Matrix no_factors(n, 0);
    DenseSystem system({G, no_factors, 0}, cost, sets);
    return CentralPath(system).interior_steps(mu, path.decisions, path, true)[0];
  }
  const Polyhedra sets{Matrix(n, 0), qp.lower, qp.upper, qp.normals};
  QpSystem system(QpSystem::pattern_for(qp.G, sets, qp.cones), qp.G, cost, sets, 1, qp.cones);
  system.apex = qp.apex;
  return CentralPath(system).interior_steps(mu, path.decisions, path, true)[0];
}

// Solves by the interior-point method, and also returns its own error, as a share of the typical
// cost.
std::pair<QpSolution, double> solve_unchecked(const ScaledQp& scaled, bool is_dense) {
  const Qp& qp = scaled.qp();
  PathPoints path;
  const double error = follow_path(qp, 0, is_dense, path) * (1 + objective_sizes(qp).maxCoeff());
  Vector y = path.points, u = path.multipliers;
  settle(qp, y, u);
  return {{y.cwiseProduct(scaled.unit()), scaled.original_multipliers(u), Outcome::kUnconfirmed},
          error};
}

// Proximal-point steps from the anchor. They end at an optimum of the problem itself, which is the
// nearest one where the objective is linear.
std::optional<QpSolution> nearest_optimum(const Qp& qp, Vector anchor) {
  const Index n = qp.size();
  const Vector ones = Vector::Ones(n);
  const double weight = kProximalWeight * ScaledQp(qp, ones).objective();
  SparseMatrix identity(n, n);
  identity.setIdentity();
  Qp proximal = qp;
  proximal.G += weight * identity;
  for (int step = 0; step < kMostProximalSteps; ++step) {
    proximal.cost = qp.cost - weight * anchor;
    QpSolution found = solve_unchecked({proximal, ones}, suits_dense_system(qp)).first;
    if (step + 1 >= kLeastProximalSteps && KktTest(qp, found.point, found.multipliers).holds())
      return found;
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
    const KktTest test(qp, found.point, found.multipliers);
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
    if (Qp nearest = scaled.qp(); !KktTest(nearest, found.point, found.multipliers).is_feasible()) {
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

}  // namespace iqp
