// One objective from many decisions, by the gap loss.
#pragma once

#include "iqp/conic/gap/gap_term.hpp"
#include "iqp/conic/gap/parameter_system.hpp"
#include "iqp/inverse_qp/activity.hpp"

namespace iqp {

// Returns the nearest point of each set, and false for a set that is empty.
std::pair<Matrix, Mask> project_all(Polyhedra sets, const Matrix& targets);

// The active constraints, with a column for each decision. The bounds come before the rows.
struct Activities {
  Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic> at_lower, at_upper;
  Matrix allowed_slacks;
};

Activities find_activities(const Polyhedra& sets, MatrixView points,
                           const ActivityTolerances& tolerances);

// z and the rows' multipliers are stacked, decision by decision.
struct GapSolution : ConvexSolution {
  Info info;
};

class Fit {
 public:
  // The fit keeps normalᵀθ at its value in θ0, unless the normal is empty.
  Fit(const ParameterMap& map, Matrix regressors, Vector row_scale, Vector is_cost_free,
      Vector theta0, Vector normal)
      : design_(map, std::move(regressors), std::move(row_scale), std::move(is_cost_free)),
        theta0_(std::move(theta0)),
        system_(design_, std::move(normal)) {}

  GapSolution minimize_gap(GapData data, Vector start, const Settings& settings);

 private:
  const Design design_;
  const Vector theta0_;
  ParameterSystem system_;
};

}  // namespace iqp
