// One objective from many decisions: the gap loss, and the steps of the decision loss.
#pragma once

#include <memory>

#include "iqp/fit/decision_term.hpp"
#include "iqp/fit/parameter_newton.hpp"

namespace iqp {

struct Projections {
  Matrix points;
  Mask is_feasible;
};

Projections project_all(const Polyhedra& sets, MatrixView targets);

struct GapSolution {
  Vector theta, cone_multiplier;
  Matrix z, row_multipliers;
  Info info;
};

class Fit {
 public:
  // Every θ keeps normalᵀθ as it is in θ0, unless the normal is empty.
  Fit(const ParameterMap& map, Matrix regressors, Vector row_scale, Vector is_cost_free,
      Vector theta0, Vector normal)
      : design_(map, std::move(regressors), std::move(row_scale), std::move(is_cost_free)),
        theta0_(std::move(theta0)),
        system_(design_, std::move(normal)) {}

  // `sets` holds each decision's zₖ.
  GapSolution minimize_gap(Matrix constants, const Polyhedra& sets, double sigma, Vector start,
                           const Settings& settings);

  // About θ, where the regressors now hold the predictions. See DecisionTerm.
  void linearize_decisions(Matrix regressors, const Polyhedra& sets, const Matrix& G,
                           MatrixView is_active, MatrixView residuals, double noise,
                           const Vector& theta);
  // The next θ, and the gain predicted. G may shrink to a quarter, and towards `least` (packed,
  // above the floor).
  std::pair<Vector, double> decision_step(double damping, const Vector& least,
                                          const Settings& settings);
  // The undamped model's Hessian.
  Matrix decision_hessian();

 private:
  Design design_;
  const Vector theta0_;
  ParameterSystem system_;
  std::unique_ptr<DecisionTerm> decisions_;
  Vector center_;
};

}  // namespace iqp
