#include "iqp/fit/fit.hpp"

#include "iqp/fit/few_decisions.hpp"
#include "iqp/fit/gap_term.hpp"

namespace iqp {

Projections project_all(const Polyhedra& sets, MatrixView targets) {
  Projections found{Matrix(targets.rows(), targets.cols()), Mask(targets.cols())};
  Projector projector(sets);
  Vector multipliers;
  for (Index k = 0; k < targets.cols(); ++k) {
    multipliers.setZero(sets.row_count());
    found.is_feasible[k] = projector.project(k, targets.col(k), multipliers, found.points.col(k));
  }
  return found;
}

GapSolution Fit::minimize_gap(Matrix constants, const Polyhedra& sets, double sigma, Vector start,
                              const Settings& settings) {
  Settings remaining = settings;
  if (!system_.has_normal() && FewDecisions::suits(design_)) {
    GapTerm term(design_, constants, sets, sigma);
    GapSolution found = FewDecisions(design_, theta0_, term, settings).run();
    if (found.info.status != Status::kStalled) return found;
    remaining.time_limit -= found.info.newton_seconds;
  }
  GapTerm term(design_, std::move(constants), sets, sigma);
  ConePenalty penalty(design_.map);
  const Goal goal{0.3 * settings.tolerance, 0.1 * settings.tolerance};
  Info info = ParameterNewton(design_, theta0_, system_, term, penalty, remaining).run(start, goal);
  return {std::move(start), penalty.next_multiplier(), term.z(), term.row_multipliers(),
          std::move(info)};
}

void Fit::linearize_decisions(Matrix regressors, const Polyhedra& sets, const Matrix& G,
                              MatrixView is_active, MatrixView residuals, double noise,
                              const Vector& theta) {
  decisions_.reset();
  design_.phi = std::move(regressors);
  center_ = theta;
  decisions_ = std::make_unique<DecisionTerm>(design_, sets, G, is_active, residuals, noise, theta);
}

std::pair<Vector, double> Fit::decision_step(double damping, const Vector& least,
                                             const Settings& settings) {
  constexpr double kShrinkage = 0.25;
  decisions_->set_damping(damping);
  ConePenalty penalty(design_.map);
  penalty.raise_floor(kShrinkage * design_.map.above_floor(center_.head(design_.map.count())) +
                      (1 - kShrinkage) * least);
  Vector theta = center_;
  ParameterNewton newton(design_, theta0_, system_, *decisions_, penalty, settings);
  newton.run(theta, {settings.tolerance, 1e-7});
  const double prior_gain =
      ((center_ - theta0_).squaredNorm() - (theta - theta0_).squaredNorm()) / 2;
  return {theta, prior_gain + decisions_->predicted_gain(theta - center_)};
}

Matrix Fit::decision_hessian() {
  decisions_->set_damping(0);
  return system_.matrix(*decisions_, ConePenalty(design_.map), Stopwatch());
}

}  // namespace iqp
