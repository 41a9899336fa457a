// Scaling that brings a problem's entries near one, whatever its units.
#pragma once

#include <vector>

#include "iqp/forward/qp.hpp"

namespace iqp {

// Curtis and Reid's scaling: least squares on the logarithms of the scaled entries. It is
// reweighted so that a few entries that are far off, and do no harm there, do not count.
class LogBalance {
 public:
  // A matrix entry has the weight one. A constant bound or cost says less about the decisions'
  // size.
  static constexpr double kConstantWeight = 0.03;
  struct Factor {
    Index scale;  // negative for none
    double exponent = 1;
  };

  explicit LogBalance(Index scale_count) : scale_count_(scale_count) {}

  // Asks for size·Π scaleᵉˣᵖᵒⁿᵉⁿᵗ = 1. A size that is zero or not finite is passed over.
  void add(double size, double weight, const std::vector<Factor>& factors);
  // Asks that the cones' rows, whose scales begin at `first`, be scaled as RowCone requires.
  void tie(const RowCones& cones, Index first);
  Vector scales() const;

 private:
  const Index scale_count_;
  Triplets exponents_;
  std::vector<double> logs_, weights_;
};

// In the scaled problem a variable is y/unit, and the objective is divided by `objective`. Its rows
// have unit length, but for those of a cone that follow from its first two.
class ScaledQp {
 public:
  // Without an objective scale, it is the median of the variables' costs and curvatures.
  ScaledQp(const Qp& original, Vector unit, double objective = 0);

  const Qp& qp() const { return qp_; }
  Vector unit() const { return divisors_.head(qp_.size()); }
  double objective() const { return objective_; }
  Vector original_multipliers(const Vector& scaled) const {
    return objective_ * scaled.cwiseQuotient(divisors_);
  }

 private:
  Qp qp_;
  Vector divisors_;  // of the bounds and the rows
  double objective_;
};

// For each variable, the larger of its cost and its curvature.
Vector objective_sizes(const Qp& qp);

// The median of those that are not zero.
double typical_objective(const Vector& sizes);

// Units of the variables in which the entries of this one problem are alike.
Vector balanced_units(const Qp& qp);

}  // namespace iqp
