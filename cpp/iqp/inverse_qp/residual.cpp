#include "iqp/inverse_qp/residual.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {
namespace {

constexpr double kLeastGain = 1e-60;

}  // namespace

SmoothedResidual::SmoothedResidual(const DualProblem& problem, NewtonSystem& linear,
                                   const Scaling& scaling)
    : problem_(problem),
      linear_(linear),
      scaling_(scaling),
      n_(problem.c0.size()),
      p_(problem.rows.count()),
      row_weight_(scaling.row_weight) {}

Complementarity SmoothedResidual::complementarity(const Point& point, Index row) const {
  return {point.multipliers[row], row_weight_ * point.row_values[row],
          scaling_.row_smoothing * point.smoothing, scaling_.kappa};
}

void SmoothedResidual::evaluate(Point& point, double allowed_error) {
  problem_.cone.evaluate(point.z, scaling_.cone_smoothing * point.smoothing,
                         scaling_.unit * allowed_error, point.gradient);
  point.F.resize(n_ + p_);
  if (problem_.fixed_costs) {
    point.fixed_part = problem_.fixed_costs.project(point.z);
    point.F.head(n_) = point.z - point.fixed_part - problem_.c0 - point.gradient +
                       problem_.fixed_cost_factor() * point.smoothing * point.fixed_part;
  } else {
    point.F.head(n_) = point.z - problem_.c0 - point.gradient;
  }
  problem_.rows.add_transposed(1, point.multipliers, point.F.head(n_));

  point.row_values.resize(p_);
  problem_.rows.multiply(point.z, point.row_values);
  evaluate_rows(point);
}

void SmoothedResidual::evaluate_rows(Point& point) const {
  for (Index i = 0; i < p_; ++i) {
    point.F[n_ + i] = problem_.is_equality[i] ? row_weight_ * point.row_values[i]
                                              : complementarity(point, i).value();
  }
  const double square_unit = scaling_.unit * scaling_.unit;
  point.row_merit = point.F.tail(p_).squaredNorm() / square_unit;
  point.merit = point.smoothing * point.smoothing + point.row_merit +
                point.F.head(n_).squaredNorm() / square_unit;
}

// The largest weight suits the directions in which G0 − Bz is positive. In the others H is near the
// identity, and z grows as large as λ.
void SmoothedResidual::rebalance(Point& point) {
  const double z_norm = point.z.norm();
  if (z_norm == 0) return;
  const double least = problem_.fixed_costs ? problem_.fixed_cost_factor() : 1;
  const double weight = std::min(scaling_.row_weight, least + point.multipliers.norm() / z_norm);
  if (weight == row_weight_) return;
  row_weight_ = weight;
  evaluate_rows(point);
}

Direction SmoothedResidual::newton_step(const Point& point, double smoothing_step, double tolerance,
                                        Vector& step) {
  linear_.rhs = -point.F;
  add_smoothing_step(problem_, point, scaling_.cone_smoothing, smoothing_step,
                     linear_.rhs.head(n_));
  for (Index i = 0; i < p_; ++i) {
    linear_.gain[i] = row_weight_;
    linear_.dual_diagonal[i] = 0;
    if (problem_.is_equality[i]) continue;
    const Complementarity row = complementarity(point, i);
    linear_.gain[i] *= std::max(row.by_row_value(), kLeastGain);
    linear_.dual_diagonal[i] = row.by_minus_multiplier() / linear_.gain[i];
    linear_.rhs[n_ + i] -= row.by_smoothing() * scaling_.row_smoothing * smoothing_step;
  }
  linear_.factor(point.smoothing);
  return {smoothing_step, 1, linear_.solve(tolerance, step)};
}

}  // namespace iqp
