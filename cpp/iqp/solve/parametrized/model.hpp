// Both methods for a parametrised G replace the cone by a quadratic model in θ. What is left has a
// linear cone term, and the smoothing Newton method solves it with the rows exactly.
#pragma once

#include <optional>
#include <vector>

#include "iqp/cones/linear_cone.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/parameters/cone_penalty.hpp"
#include "iqp/solve/parametrized/parametrized.hpp"

namespace iqp {

// The model's matrix M ⪰ I, through a root T with M⁻¹ = TᵀT on the parameters that it curves.
class Metric {
 public:
  // I + the penalty's Hessian
  explicit Metric(const ConePenalty& penalty);
  // From its lower triangle.
  explicit Metric(Matrix matrix);

  bool is_factored() const { return is_factored_; }
  Vector solve(Vector v) const;
  // The force J·θ, for θ = center − M⁻¹Jᵀz.
  LinearCone cone(SparseMatrix forces, const Vector& center) const;

 private:
  void factor();
  // rows = rows·op(T)
  void apply_root(lapack::Op op, MatrixRef rows) const;

  std::vector<Index> curved_;
  bool is_low_rank_ = false, is_factored_ = true;
  Matrix factor_;
};

// What the two methods share: the problem, the history and the best point.
class ParametrizedRun {
 public:
  ParametrizedRun(const ParameterMap& parameter_map, const Vector& estimate, const Problem& dual,
                  const Settings& settings);

  // The minimum of the model whose gradient at `from` is `gradient`, subject to the rows.
  std::optional<ParametrizedSolution> solve_model(const Metric& metric, const Vector& from,
                                                  const Vector& gradient);
  // ‖θ − θ0 + Jᵀz − the cone's pull‖, relative.
  double stationarity(const ParametrizedSolution& point) const;
  // What residuals in G and in its multiplier are measured against.
  double scale(const ParametrizedSolution& point) const;
  double matrix_size(const Vector& theta) const;

  // Records a step, and says why to stop if there is a reason.
  std::optional<Status> record(const ParametrizedSolution& point, int patience);
  void renew_patience() { last_progress_ = step.iteration; }
  bool is_acceptable() const { return best_residual_ <= 0.5 * tolerance; }
  Status failure() const { return clock_.covers(0) ? Status::kStalled : Status::kTimeLimit; }
  ParametrizedSolution finish(Status status);

  const ParameterMap& map;
  const Vector& theta0;
  const Problem& problem;
  const double tolerance;
  Step step;

 private:
  const Settings& settings_;
  const Stopwatch clock_;
  const SparseMatrix forces_;
  Info info_;
  ParametrizedSolution best_;
  Vector last_cone_multiplier_;
  double best_residual_ = HUGE_VAL;
  int last_progress_ = 0;
};

// Moves z, λ and θ this share of the way.
void advance(ParametrizedSolution& point, const ParametrizedSolution& target, double length);

// With `may_hand_over`, it stalls rather than take steps that cost more than interior ones.
Status proximal_newton(ParametrizedRun& run, bool may_hand_over);
Status interior_point(ParametrizedRun& run);

}  // namespace iqp
