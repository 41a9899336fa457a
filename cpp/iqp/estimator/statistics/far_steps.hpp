#pragma once

#include <random>

#include "iqp/estimator/statistics/uncertainty.hpp"

namespace iqp {

// Steps of any order of magnitude that fit the decisions, in the parameters that have a width.
class FarSteps {
 public:
  // The first three arguments must outlive this.
  FarSteps(const ProblemMap& map, const Profile& profile, const OpenParameters& open,
           Vector widths);
  Vector next();

 private:
  // Those of Profile, but infinite if the step has no model.
  Matrix rises(const Vector& step, const IndexVector& columns) const;
  // Moves each resting variable's cost to where that variable would leave its bound. Returns the
  // sides on which it stays there.
  Vector move_to_edges(Vector& step) const;
  double spread_out(Index j, double normal) const {
    return widths_[j] * (is_log_[j] ? normal : std::sinh(normal));
  }

  const ProblemMap& map_;
  const Profile& profile_;
  const OpenParameters& open_;
  const Vector widths_;
  const Mask is_log_;
  const IndexVector rows_;
  IndexVector resting_, costs_;  // the second has one of the first for each variable
  Mask is_critical_;  // the decisions in which a step has drawn those furthest off their bounds
  std::mt19937_64 random_;
};

}  // namespace iqp
