#include "iqp/inverse_qp/interior_step.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/iteration/mehrotra.hpp"

namespace iqp {

InteriorStep::InteriorStep(const DualProblem& problem, NewtonSystem& system, double unit,
                           double cone_smoothing, double multiplier_size, Point& point)
    : problem_(problem),
      system_(system),
      n_(point.z.size()),
      p_(point.multipliers.size()),
      cone_smoothing_(cone_smoothing),
      curvature_(1 + problem.x0_norm * problem.x0_norm / 2),
      slacks_(p_) {
  const double share = 1 / std::sqrt(p_);
  const double least_slack = share * (point.z.norm() + unit / curvature_);
  problem.rows.multiply(point.z, slacks_);
  slacks_ = problem.is_equality.select(0, (-slacks_.array()).max(0.0) + least_slack);
  point.multipliers = problem.is_equality.select(
      point.multipliers, point.multipliers.array().max(0.0) + multiplier_size * share * unit);
  first_gap_ = slacks_.dot(point.multipliers);
}

// Aims at Az + slacks = 0 and λ∘slacks = products, with the slacks' step eliminated.
int InteriorStep::solve(const Point& point, const Vector& products, double smoothing_step,
                        double tolerance, Vector& step) {
  const Vector wanted = problem_.is_equality.select(0, products.cwiseQuotient(point.multipliers));
  system_.rhs.head(n_) = -point.F.head(n_);
  add_smoothing_step(problem_, point, cone_smoothing_, smoothing_step, system_.rhs.head(n_));
  system_.rhs.tail(p_) = -system_.gain.cwiseProduct(point.row_values + wanted);
  const int iterations = system_.solve(tolerance, step);
  const auto growth = step.tail(p_).array() / point.multipliers.array();
  slack_step_ = problem_.is_equality.select(0, wanted.array() - slacks_.array() * (1 + growth));
  return iterations;
}

double InteriorStep::longest_step(const Vector& multipliers, VectorView multiplier_step) const {
  double steepest = 0.5;
  for (Index i = 0; i < p_; ++i) {
    if (problem_.is_equality[i]) continue;
    steepest =
        std::max({steepest, -multiplier_step[i] / multipliers[i], -slack_step_[i] / slacks_[i]});
  }
  return 1 / steepest;
}

Direction InteriorStep::compute(const Point& point, double row_weight, double tolerance,
                                Vector& step) {
  const Vector& multipliers = point.multipliers;
  system_.dual_diagonal = problem_.is_equality.select(0, slacks_.cwiseQuotient(multipliers));
  system_.gain = (system_.dual_diagonal.array() + 1 / row_weight).inverse();
  system_.factor(point.smoothing);
  Direction direction;
  direction.cgs_iterations = solve(point, Vector::Zero(p_), 0, tolerance, step);

  const double gap = slacks_.dot(multipliers), count = p_ - problem_.is_equality.count();
  const double reach = std::min(longest_step(multipliers, step.tail(p_)), 1.0);
  const double predicted = (slacks_ + reach * slack_step_).dot(multipliers + reach * step.tail(p_));
  const Corrector corrector(reach, predicted / gap);
  // The cone is not linear, so the gap could close long before stationarity holds, and jam.
  const double least = Corrector::kLeastCentering * point.F.head(n_).squaredNorm() / curvature_;
  const double target = std::min(gap, std::max(least, gap * corrector.centering));
  // ε² falls in proportion to the gap.
  direction.smoothing_step = std::min(std::sqrt(target / first_gap_) - point.smoothing, 0.0);
  const Vector products =
      target / count - corrector.second_order * slack_step_.array() * step.tail(p_).array();
  direction.cgs_iterations += solve(point, products, direction.smoothing_step, tolerance, step);

  direction.length =
      std::min(corrector.fraction_to_boundary * longest_step(multipliers, step.tail(p_)), 1.0);
  return direction;
}

}  // namespace iqp
