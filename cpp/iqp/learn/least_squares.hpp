// Least squares on decisions, by Levenberg–Marquardt steps on forward problems that are smoothed
// less and less. The noise and the prior's widths are learned on the way.
#pragma once

#include "iqp/iteration/settings.hpp"
#include "iqp/learn/gauss_newton.hpp"

namespace iqp {

// A column for each decision, in units near each variable's spread.
struct Observations {
  Matrix points;
  Matrix weights;  // zero for a missing cell
  Vector noise;    // of each variable, or empty to estimate it
};

// Each group of parameters is normal about its centre, with one width.
struct Prior {
  Vector center;
  IndexVector groups;
  Vector usual_widths;  // zero holds a group at its centre
  Vector widths;
  Mask is_flat;  // for groups that the map's penalty covers instead

  Vector precisions() const;
  // The same, as if no group were flat or wider than usual.
  Vector metric() const;
  void learn_widths(const Vector& theta, const Vector& told);
};

struct Learned {
  Vector theta, noise, widths;
  Matrix weights;  // the observations', with zero for gross cells
  Info info;
  std::optional<Prediction> prediction;
};

// From whichever of the starts fits best. The status is kNumericalError where none has a solution.
Learned least_squares(ProblemMap& map, const Observations& observed, Prior prior,
                      const std::vector<Vector>& starts, const Settings& settings, int threads);

// See GaussNewton. The map is left linearised at θ. Empty where a forward problem has no solution.
Matrix covariance_root(ProblemMap& map, const Observations& observed, const Prior& prior,
                       const Vector& theta, const Prediction* near, Index block_count, int threads);

}  // namespace iqp
