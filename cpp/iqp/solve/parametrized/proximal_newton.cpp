// The cone goes into an augmented Lagrangian, whose penalty each step replaces by its quadratic
// model. This needs no strictly feasible point, and ends after one step if the cone is not reached.
#include <algorithm>
#include <cmath>

#include "iqp/solve/parametrized/model.hpp"

namespace iqp {
namespace {

class ProximalNewton {
 public:
  explicit ProximalNewton(ParametrizedRun& run) : run_(run), penalty_(run.map) {
    point_.theta = run.theta0;
    point_.z.setZero(run.problem.c0.size());
    point_.multipliers.setZero(run.problem.rows.is_equality.size());
    penalty_.weight = kFirstWeight;
    penalty_.evaluate(point_.theta);
  }

  Status run(bool may_hand_over) {
    for (;;) {
      if (const auto status = record_iteration()) return *status;
      update_multiplier();
      const double m = run_.map.count();
      if (may_hand_over && run_.step.iteration > 0 && penalty_.root_rows() * m * m > kDearStep)
        return Status::kStalled;
      // The first model leaves the cone out.
      const bool is_first = run_.step.iteration == 0;
      const auto target =
          is_first ? run_.solve_model(Metric(ConePenalty(run_.map)), run_.theta0, 0 * run_.theta0)
                   : run_.solve_model(Metric(penalty_), point_.theta, gradient(point_.theta));
      if (!target) return run_.failure();
      run_.step.length = line_search(*target, is_first);
      advance(point_, *target, run_.step.length);
    }
  }

 private:
  static constexpr double kFirstWeight = 10, kGrowth = 5, kMostWeight = 2e5, kDearStep = 5e9;
  static constexpr int kPatience = 30;

  Vector gradient(const Vector& theta) const { return theta - run_.theta0 + penalty_.gradient(); }

  Vector free_part(const Vector& z) const {
    const Vector& is_fixed = run_.problem.is_cost_fixed;
    return is_fixed.size() > 0 ? Vector(z - z.cwiseProduct(is_fixed)) : z;
  }

  std::optional<Status> record_iteration() {
    point_.cone_multiplier = penalty_.next_multiplier();
    stationarity_ = run_.stationarity(point_);
    infeasibility_ = penalty_.infeasibility() / run_.matrix_size(point_.theta);
    // Only the end of a full step meets the rows' conditions.
    run_.step.residual = run_.step.length == 1 ? std::max(stationarity_, infeasibility_) : 1;
    run_.step.smoothing = 1 / penalty_.weight;
    return run_.record(point_, kPatience);
  }

  // Once the inner problem is solved well enough. The rounding of β·G in Y limits the weight.
  void update_multiplier() {
    const double size = run_.matrix_size(point_.theta), scale = run_.scale(point_);
    const double inner_goal =
        std::max(infeasibility_ * penalty_.weight * size / scale, run_.tolerance) / 10;
    if (run_.step.length < 1 || stationarity_ > inner_goal) return;
    penalty_.update_multiplier();
    if (infeasibility_ > last_infeasibility_ / 30) {
      const double most =
          kMostWeight * std::max(1.0, (scale + point_.cone_multiplier.norm()) / size);
      penalty_.weight = std::min(kGrowth * penalty_.weight, most);
    }
    last_infeasibility_ = infeasibility_;
    penalty_.evaluate(point_.theta);
  }

  // After the first step both ends meet the linear conditions, and so does every point between.
  double line_search(const ParametrizedSolution& target, bool is_first) {
    constexpr int kMostTrials = 12;
    const Vector& theta = point_.theta;
    const Vector change = target.theta - theta, cost = free_part(point_.z),
                 cost_change = free_part(target.z) - cost;
    const auto slope = [&](double length) {
      return change.dot(gradient(theta + length * change)) +
             cost_change.dot(cost + length * cost_change);
    };
    const double first_slope = slope(0);
    const bool is_negligible =
        -first_slope <= 1e-9 * ((theta - run_.theta0).squaredNorm() + cost.squaredNorm());
    double length = 1;
    for (int& trials = run_.step.evaluations = 1;; ++trials) {
      penalty_.evaluate((1 - length) * theta + length * target.theta);
      const double found = slope(length);
      if (is_first || is_negligible || found <= -0.9 * first_slope || trials == kMostTrials)
        return length;
      length *= std::clamp(first_slope / (first_slope - found), 0.2, 0.7);
    }
  }

  ParametrizedRun& run_;
  ConePenalty penalty_;
  ParametrizedSolution point_;
  double stationarity_ = 0, infeasibility_ = 0, last_infeasibility_ = 0;
};

}  // namespace

Status proximal_newton(ParametrizedRun& run, bool may_hand_over) {
  return ProximalNewton(run).run(may_hand_over);
}

}  // namespace iqp
