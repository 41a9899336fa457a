#include "iqp/fit/parameter_newton.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {

Info ParameterNewton::run(Vector& theta, Goal goal) {
  Info info;
  try {
    for (evaluate(theta);; ++step_.iteration) {
      measure(theta);
      info.history.push_back(step_);
      const bool stop_requested = settings_.observer && settings_.observer(step_);
      if (const auto status = termination(theta, goal, stop_requested)) {
        info.status = *status;
        break;
      }
      update_multipliers(theta, goal);
      soften_near_rounding(theta, goal);
      term_.linearize();
      if (step_.iteration == 0) {
        choose_first_weight();
        evaluate(theta);
      }
      const double relative = gradient_.norm() / scale_;
      const double forcing_term =
          std::min(0.02, std::max(std::sqrt(relative), 0.3 * goal.stationarity / relative));
      Vector direction;
      step_.cgs_iterations =
          system_.solve(term_, penalty_, -gradient_, forcing_term, clock_, direction);
      line_search(theta, direction);
      smooth_after_short_steps(theta);
    }
  } catch (const OutOfTime&) {
    info.status = Status::kTimeLimit;
  }
  info.newton_seconds = clock_.seconds();
  return info;
}

void ParameterNewton::evaluate(const Vector& theta) {
  const Index m = design_.map.count();
  const Matrix& derivative = term_.evaluate(theta);
  pull_ = derivative.norm() * design_.scale.maxCoeff() * design_.phi.norm();
  gradient_ = design_.adjoint(derivative) + theta - theta0_;
  penalty_.evaluate(theta.head(m));
  if (penalty_.is_active()) gradient_.head(m) += penalty_.gradient();
  gradient_ = system_.on_plane(std::move(gradient_));
}

void ParameterNewton::measure(const Vector& theta) {
  const Index m = design_.map.count();
  scale_ = theta0_.norm() + theta.norm() + pull_ / std::sqrt(design_.phi.cols()) + 1e-300;
  matrix_size_ = theta0_.head(m).norm() + design_.map.matrix(theta.head(m)).norm() +
                 1e-4 * theta.norm() + 1e-300;
  stationarity_ = gradient_.norm() / scale_;
  cone_violation_ = penalty_.infeasibility() / matrix_size_;
  step_.residual = std::max({stationarity_, cone_violation_, term_.infeasibility()});
  step_.merit = step_.residual * step_.residual;
  step_.smoothing = 1 / penalty_.weight;
  step_.seconds = clock_.seconds();
}

std::optional<Status> ParameterNewton::termination(const Vector& theta, Goal goal,
                                                   bool stop_requested) {
  // Far from the answer, steps along the cone's boundary are slow but sure.
  const int patience = step_.residual > 1e-5 ? 150 : 40;
  if (stationarity_ <= goal.stationarity &&
      std::max(cone_violation_, term_.infeasibility()) <= goal.infeasibility)
    return Status::kSolved;
  if (has_proof_of_infeasibility(theta)) return Status::kInfeasible;
  if (stop_requested) return Status::kStopped;
  if (!std::isfinite(step_.residual)) return Status::kNumericalError;
  if (step_.iteration >= settings_.max_iterations) return Status::kMaxIter;
  if (!clock_.covers(0)) return Status::kTimeLimit;
  // Growing multipliers are progress too, towards a proof.
  if (step_.residual < best_residual_ / 2 || scale_ > 10 * last_scale_) {
    best_residual_ = std::min(best_residual_, step_.residual);
    last_scale_ = scale_;
    last_progress_ = step_.iteration;
  }
  if (step_.iteration - last_progress_ >= patience) return Status::kStalled;
  return std::nullopt;
}

// Every feasible θ has Σ zₖᵀgₖ − ⟨Y, G − floor⟩ ≤ 0. That is linear in θ, and if it is positive
// here and nearly constant, no such θ lies within a wide radius.
bool ParameterNewton::has_proof_of_infeasibility(const Vector& theta) const {
  constexpr double kRadius = 1e7;
  if (!(term_.constraint_excess() > 0)) return false;
  const double excess =
      term_.constraint_excess() -
      penalty_.next_multiplier().dot(design_.map.above_floor(theta.head(design_.map.count())));
  const double size = theta.norm() + theta0_.norm() +
                      term_.constant_norm() / (design_.scale.minCoeff() * design_.phi.norm());
  return excess > kRadius * size * (gradient_ - theta + theta0_).norm();
}

// Once the inner problem is solved about as well as the multipliers are known.
void ParameterNewton::update_multipliers(const Vector& theta, Goal goal) {
  const double change = penalty_.weight * penalty_.infeasibility() +
                        term_.multiplier_change() * design_.scale.maxCoeff() * design_.phi.norm() /
                            std::sqrt(design_.phi.cols());
  if (change == 0 || step_.iteration == 0 ||
      stationarity_ > std::max(0.05 * change / scale_, goal.stationarity))
    return;
  const double allowed_error = goal.stationarity * scale_;
  penalty_.update_multiplier();
  // While the data term's multipliers still move, they would undo what a higher weight gains.
  if (cone_violation_ >
      std::max({last_cone_violation_ / 20, goal.infeasibility, term_.infeasibility() / 10})) {
    penalty_.weight =
        std::max(penalty_.weight, std::min(10 * penalty_.weight, largest_weight(goal)));
  }
  last_cone_violation_ = cone_violation_;
  term_.update_multipliers(allowed_error);
  evaluate(theta);
}

// Far from the answer most of z is at its limits, where the model has no curvature and overshoots.
void ParameterNewton::smooth_after_short_steps(const Vector& theta) {
  constexpr int kShortSteps = 2, kMostSmoothings = 4;
  short_steps_ = step_.length < 0.1 && step_.residual > 0.1 ? short_steps_ + 1 : 0;
  if (short_steps_ < kShortSteps || smoothings_ == kMostSmoothings) return;
  short_steps_ = 0;
  ++smoothings_;
  term_.smooth();
  evaluate(theta);
}

// The weight multiplies the rounding in G.
double ParameterNewton::largest_weight(Goal goal) const {
  return goal.stationarity * scale_ / (1e-15 * matrix_size_);
}

// The scale shrinks with the multipliers, so a stiffness that once was safe may now bar the goal.
void ParameterNewton::soften_near_rounding(const Vector& theta, Goal goal) {
  constexpr int kIdleSteps = 5;
  if (step_.residual > 1e-5 || step_.iteration - last_progress_ < kIdleSteps) return;
  if (penalty_.is_active()) penalty_.weight = std::min(penalty_.weight, 1 + largest_weight(goal));
  term_.soften(goal.stationarity * scale_);
  evaluate(theta);
}

// The data's curvature along a direction of G that has nothing special about it.
void ParameterNewton::choose_first_weight() {
  Vector probe = Vector::Zero(design_.count());
  for (Index j = 0; j < design_.map.count(); ++j) probe[j] = std::sin(1.0 + j * j);
  const double curvature =
      probe.dot(system_.apply(term_, ConePenalty(design_.map), probe)) / probe.squaredNorm();
  penalty_.weight = 1 + (curvature > 0 ? curvature : 1);
}

// The objective is convex, so its slope is enough, and does not lose digits as its value does.
void ParameterNewton::line_search(Vector& theta, const Vector& direction) {
  constexpr int kMostTrials = 30;
  const double first_slope = direction.dot(gradient_);
  double short_end = 0, short_slope = first_slope, long_end = 1, long_slope = 0;
  step_.length = 1;
  for (step_.evaluations = 1;; ++step_.evaluations) {
    evaluate(theta + step_.length * direction);
    const double slope = direction.dot(gradient_);
    const bool is_flat = std::abs(slope) <= -0.3 * first_slope;
    if (is_flat || (slope < 0 && step_.length == 1) || !(first_slope < 0) ||
        step_.evaluations == kMostTrials || !clock_.covers(0))
      break;
    (slope < 0 ? short_end : long_end) = step_.length;
    (slope < 0 ? short_slope : long_slope) = slope;
    step_.length = short_end + (long_end - short_end) *
                                   std::clamp(short_slope / (short_slope - long_slope), 0.1, 0.9);
  }
  theta += step_.length * direction;
}

}  // namespace iqp
