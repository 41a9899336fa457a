#include "iqp/forward/kkt_test.hpp"

#include <cmath>

#include "iqp/forward/equilibration.hpp"

namespace iqp {
namespace {

// Shares of an equation's own terms: what it may miss by, and what rounding may add to that.
constexpr double kKktTolerance = 1e-9, kKktRounding = 1e-14;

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

}  // namespace

void settle(const Qp& qp, VectorRef y, VectorRef u) {
  const Index n = qp.size();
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
}

KktTest::KktTest(const Qp& qp, const Vector& y, const Vector& u) : sizes_(objective_sizes(qp)) {
  // Along a ray that is all but flat, y grows until its rounding could hide any residual. So do
  // the multipliers of dependent rows.
  constexpr double kMostRounding = 1e-6, kMostMultiplier = 1e3;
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

bool KktTest::holds_normwise() const {
  const double excused = 100 * kKktRounding * sizes_.maxCoeff();
  return is_feasible_ && (residuals_.array() <= allowed_.array() + excused).all();
}

double KktTest::next_objective(const Vector& unit) const {
  constexpr double kShareOfLargest = 1e-8;
  Index worst = 0;
  residuals_.cwiseQuotient(allowed_).maxCoeff(&worst);
  if (is_feasible_) return allowed_[worst] / kKktTolerance * unit[worst];
  const Vector sizes = sizes_.cwiseProduct(unit);
  return kShareOfLargest * sizes.maxCoeff() > least_size_ ? kShareOfLargest * sizes.maxCoeff() : 0;
}

}  // namespace iqp
