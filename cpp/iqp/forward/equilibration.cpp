#include "iqp/forward/equilibration.hpp"

#include <cmath>

#include "iqp/linalg/sparse_least_squares.hpp"

namespace iqp {

void LogBalance::add(double size, double weight, const std::vector<Factor>& factors) {
  if (size == 0 || !std::isfinite(size)) return;
  for (const auto [scale, exponent] : factors) {
    if (scale >= 0) exponents_.emplace_back(logs_.size(), scale, exponent);
  }
  logs_.push_back(std::log(std::abs(size)));
  weights_.push_back(weight);
}

void LogBalance::tie(const RowCones& cones, Index first) {
  constexpr double kTieWeight = 1e3, kLastResortWeight = 1e-3;
  for (const RowCone& cone : cones) {
    const Index a = first + cone.first;
    // An epigraph whose weight is learned has nothing else that sets its unit.
    add(1, kLastResortWeight, {{a}, {a + 1, -1}});
    for (Index c = a + 2; c < a + cone.size; ++c)
      add(1, kTieWeight, {{c}, {a, -cone.exponent}, {a + 1, cone.exponent - 1}});
  }
}

Vector LogBalance::scales() const {
  constexpr int kPasses = 3;
  constexpr double kUsualMiss = 1.5, kScaleRidge = 1e-8;  // kUsualMiss is a logarithm
  const Index count = logs_.size();
  const SparseMatrix exponents = sparse_matrix(count, scale_count_, exponents_);
  const Eigen::Map<const Vector> logs(logs_.data(), count), weights(weights_.data(), count);
  Vector roots = weights.cwiseSqrt(), found;
  for (int pass = 0; pass < kPasses; ++pass) {
    SparseMatrix weighted = exponents;
    for_each_entry(weighted, [&](Index i, Index, double& value) { value *= roots[i]; });
    found = SparseLeastSquares(weighted, Vector::Constant(scale_count_, kScaleRidge))
                .solve(-roots.cwiseProduct(logs));
    // A small entry does no harm, nor does a large bound, so their weights are lowered.
    const Vector misses = logs + sparse_product(exponents, found);
    roots = (misses.array() < 0 || weights.array() < 1)
                .select(weights.array() / (1 + (misses.array() / kUsualMiss).square()), weights)
                .sqrt();
  }
  return found.array().exp();
}

Vector objective_sizes(const Qp& qp) {
  return qp.cost.cwiseAbs().cwiseMax(Vector(qp.G.diagonal()));
}

double typical_objective(const Vector& sizes) {
  std::vector<double> positive;
  for (const double size : sizes) {
    if (size > 0) positive.push_back(size);
  }
  return positive.empty() ? 1 : quantile(std::move(positive), 0.5);
}

ScaledQp::ScaledQp(const Qp& original, Vector unit, double objective)
    : qp_(original), divisors_(Vector::Zero(original.lower.size())), objective_(objective) {
  auto lengths = divisors_.tail(qp_.row_count());
  for_each_entry(qp_.normals, [&](Index j, Index i, double& value) {
    value *= unit[j];
    lengths[i] += value * value;
  });
  // A cone's row may be a constant.
  auto in_cones = lengths.tail(qp_.apex.size());
  in_cones = (in_cones.array() > 0).select(in_cones, qp_.apex.cwiseAbs2());
  lengths = (lengths.array() > 0).select(lengths.cwiseSqrt(), 1);
  Vector factors = in_cones.cwiseInverse();
  qp_.cones = scaled(qp_.cones, factors);
  qp_.apex.array() *= factors.array();
  in_cones = factors.cwiseInverse();
  for_each_entry(qp_.normals, [&](Index, Index i, double& value) { value /= lengths[i]; });
  divisors_.head(qp_.size()) = unit;
  qp_.lower.array() /= divisors_.array();
  qp_.upper.array() /= divisors_.array();

  for_each_entry(qp_.G, [&](Index i, Index j, double& value) { value *= unit[i] * unit[j]; });
  qp_.cost.array() *= unit.array();
  if (!(objective_ > 0)) objective_ = typical_objective(objective_sizes(qp_));
  qp_.G /= objective_;
  qp_.cost /= objective_;
}

// The scales are those of the variables, the rows and the objective.
Vector balanced_units(const Qp& qp) {
  constexpr double kConstant = LogBalance::kConstantWeight;
  const Index n = qp.size(), objective = qp.lower.size();
  LogBalance balance(objective + 1);
  for_each_entry(qp.G, [&](Index i, Index j, double value) {
    if (i == j) balance.add(value, kConstant, {{j, 2}, {objective}});
  });
  for_each_entry(qp.normals,
                 [&](Index j, Index i, double value) { balance.add(value, 1, {{j}, {n + i}}); });
  for (Index j = 0; j < n; ++j) balance.add(qp.cost[j], kConstant, {{j}, {objective}});
  for (Index i = 0; i < objective; ++i) {
    for (const double limit : {qp.lower[i], qp.upper[i]})
      balance.add(limit, kConstant, {{i, i < n ? -1.0 : 1.0}});
  }
  const Index first_in_cone = objective - qp.apex.size();
  balance.tie(qp.cones, first_in_cone);
  for (Index i = first_in_cone; i < objective; ++i) {
    const bool is_constant = qp.normals.col(i - n).nonZeros() == 0;
    balance.add(qp.apex[i - first_in_cone], is_constant ? 1 : kConstant, {{i}});
  }
  return balance.scales().head(n);
}

}  // namespace iqp
