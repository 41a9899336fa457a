// One objective from many decisions, by the gap loss.
#pragma once

#include "iqp/conic/gap/gap_term.hpp"
#include "iqp/conic/gap/parameter_system.hpp"
#include "iqp/inverse_qp/activity.hpp"

namespace iqp {

// The nearest point of each set, and whether it has any.
std::pair<Matrix, Mask> project_all(Polyhedra sets, const Matrix& targets);

// A column for each decision, over the bounds and then the rows.
struct Activities {
  Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic> at_lower, at_upper;
  Matrix windows;
};

Activities find_activities(const Polyhedra& sets, MatrixView points, const Exactness& exactness);

// z and the rows' multipliers are of one decision after another.
struct GapSolution : ConvexSolution {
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

  GapSolution minimize_gap(GapData data, Vector start, const Settings& settings);

 private:
  const Design design_;
  const Vector theta0_;
  ParameterSystem system_;
};

}  // namespace iqp
