#include "smoothed_system.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {
namespace {

constexpr int kMaxCgsIterations = 100;
constexpr double kLeastGain = 1e-60;

}  // namespace

SmoothedSystem::SmoothedSystem(const DualProblem& problem, const Scaling& scaling)
    : problem_(problem),
      scaling_(scaling),
      n_(problem.c0.size()),
      p_(problem.rows.count()),
      row_weight_(scaling.row_weight),
      gain_(p_),
      softness_(p_),
      schur_diagonal_(p_),
      rhs_(n_ + p_) {}

Complementarity SmoothedSystem::complementarity(const Point& point, Index row) const {
  return {point.multipliers[row], row_weight_ * point.slopes[row],
          scaling_.row_smoothing * point.smoothing, scaling_.kappa};
}

void SmoothedSystem::evaluate(Point& point, double slack) {
  problem_.cone.evaluate(point.z, scaling_.cone_smoothing * point.smoothing, scaling_.unit * slack,
                         point.force);
  point.F.resize(n_ + p_);
  point.F.head(n_) = point.z - problem_.c0 - point.force;
  problem_.rows.add_transposed(1, point.multipliers, point.F.head(n_));

  point.slopes.resize(p_);
  problem_.rows.multiply(point.z, point.slopes);
  evaluate_rows(point);
}

void SmoothedSystem::evaluate_rows(Point& point) const {
  for (Index i = 0; i < p_; ++i) {
    point.F[n_ + i] =
        problem_.is_equality[i] ? row_weight_ * point.slopes[i] : complementarity(point, i).value();
  }
  const double square_unit = scaling_.unit * scaling_.unit;
  point.row_merit = point.F.tail(p_).squaredNorm() / square_unit;
  point.merit = point.smoothing * point.smoothing + point.row_merit +
                point.F.head(n_).squaredNorm() / square_unit;
}

// The largest weight suits directions in which G0 − Bz is positive. Where it is negative, H is
// near the identity and z grows as large as λ.
void SmoothedSystem::rebalance(Point& point) {
  const double z_norm = point.z.norm();
  if (z_norm == 0) return;
  const double weight = std::min(scaling_.row_weight, 1 + point.multipliers.norm() / z_norm);
  if (weight == row_weight_) return;
  row_weight_ = weight;
  evaluate_rows(point);
}

void SmoothedSystem::linearize_rows(const Point& point, double smoothing_step) {
  for (Index i = 0; i < p_; ++i) {
    gain_[i] = row_weight_;
    softness_[i] = 0;
    if (problem_.is_equality[i]) continue;
    const Complementarity row = complementarity(point, i);
    gain_[i] *= std::max(row.by_slope(), kLeastGain);
    softness_[i] = row.by_minus_multiplier() / gain_[i];
    rhs_[n_ + i] -= row.by_smoothing() * scaling_.row_smoothing * smoothing_step;
  }
}

// Dependent rows make the Jacobian singular. Extra softness acts as a proximal term on λ: it
// changes the step and not the solution.
bool SmoothedSystem::factor(double merit) {
  inverse_diagonal_ = problem_.cone.diagonal().cwiseInverse();
  problem_.rows.schur_diagonal(inverse_diagonal_, schur_diagonal_);
  const double damping = scaling_.damping * std::min(1.0, std::sqrt(merit));
  for (double share = problem_.rows.regularization() + damping; share < 1; share *= 100) {
    softness_ += share * schur_diagonal_;
    if (problem_.rows.factor(inverse_diagonal_, softness_)) return true;
  }
  return false;
}

CgsOutcome SmoothedSystem::newton_step(const Point& point, double smoothing_step, double tolerance,
                                       Vector& step) {
  problem_.cone.linearize();
  rhs_ = -point.F;
  problem_.cone.add_smoothing_derivative(scaling_.cone_smoothing * smoothing_step, rhs_.head(n_));
  linearize_rows(point, smoothing_step);
  if (!factor(point.merit)) {
    step.setConstant(n_ + p_, NAN);
    return {0, 1, true};
  }

  const auto apply = [&](const Vector& in, Vector& out) {
    problem_.cone.apply_jacobian(in.head(n_), out.head(n_));
    problem_.rows.add_transposed(1, in.tail(p_), out.head(n_));
    problem_.rows.multiply(in.head(n_), out.tail(p_));
    out.tail(p_) = gain_.cwiseProduct(out.tail(p_) - softness_.cwiseProduct(in.tail(p_)));
  };
  const auto precondition = [&](Vector& v) {
    v.tail(p_).array() /= gain_.array();
    problem_.rows.solve(v.head(n_), v.tail(p_));
  };
  return cgs_.solve(apply, precondition, rhs_, tolerance, kMaxCgsIterations, step);
}

}  // namespace iqp
