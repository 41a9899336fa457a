#pragma once

#include "iqp/inverse_qp/rules.hpp"
#include "iqp/iteration/settings.hpp"

namespace iqp {

// The line search's tests of a trial point. With the paper's rules this is Armijo's test (3.5).
//
// For a large x0 the cone's boundary is curved and steep, and a good step along it raises the
// residual of stationarity, which the next step removes. So the tuned rules let the merit rise, and
// reject only a step that overshoots in the rows or across the boundary.
class LineSearchTest {
 public:
  // `point` is the last in `history`, and the cone is linearised there.
  LineSearchTest(const Rules& rules, const std::vector<Step>& history, const DualProblem& problem,
                 const Point& point, const Vector& step)
      : rules_(rules),
        point_(point),
        z_step_(step.head(point.z.size())),
        reference_(largest_merit(history, rules.memory, rules.headroom)),
        row_reference_(largest_merit(history, rules.row_memory, 1)) {
    Vector image(z_step_.size());
    problem.apply_jacobian(point.smoothing, z_step_, image);
    curvature_ = z_step_.dot(image);
  }

  bool decreases_enough(const Point& trial, double length) const {
    return trial.merit <= reference_ - rules_.sufficient_decrease * length * point_.merit;
  }

  bool overshoots_rows(const Point& trial) const { return trial.row_merit > row_reference_; }

  // The dual objective is convex in z. Its slope along the step should be near the linear model's.
  bool overshoots_cone(const Point& trial, double length) const {
    const Index n = z_step_.size();
    const double excess = z_step_.dot(trial.F.head(n) - (1 - length) * point_.F.head(n));
    return trial.merit > point_.merit && excess > rules_.steepening * curvature_;
  }

 private:
  double largest_merit(const std::vector<Step>& history, int memory, double first_factor) const {
    double largest = point_.merit;
    const int count = static_cast<int>(history.size());
    for (int k = std::max(count - memory, 0); k < count; ++k) {
      largest = std::max(largest, (k == 0 ? first_factor : 1) * history[k].merit);
    }
    return largest;
  }

  const Rules& rules_;
  const Point& point_;
  const VectorView z_step_;
  const double reference_, row_reference_;
  double curvature_;
};

}  // namespace iqp
