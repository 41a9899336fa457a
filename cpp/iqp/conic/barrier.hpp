#pragma once

#include <vector>

#include <algorithm>

#include "iqp/linalg/types.hpp"

namespace iqp {

// The target of a Newton step. The default is that of the predictor, which aims at the solution.
struct StepTarget {
  double product = 0;     // of each slack and its multiplier
  double kept = 0;        // the share of the equations' residuals that stays
  double correction = 0;  // the weight of the last step's second-order term
  double accuracy = 0;    // the relative error that an iterative solve may leave

  // Returns the share of a residual that the step removes. Residuals fall with the gap and stop at
  // `least`. So a problem without a strictly feasible point keeps a thin interior, and small
  // multipliers.
  double removed_share(double residual, double least) const {
    return residual > least ? 1 - std::max(kept, least / residual) : 0;
  }
};

// Slacks and multipliers that stay inside a cone, with the step last found for them.
class Barrier {
 public:
  virtual ~Barrier() = default;

  virtual Index count() const = 0;
  // Returns the gap ⟨slack, multiplier⟩ above its floor, after a step of this length.
  virtual double gap(double length) const = 0;
  // Returns the longest step length that stays inside the cone.
  virtual double longest_step(double at_most) const = 0;
  virtual void advance(double length) = 0;
};

// Pairs of a positive slack and a positive multiplier.
struct Orthant final : Barrier {
  void start(Vector first_slack, double product) {
    slack = std::move(first_slack);
    multiplier = product * slack.cwiseInverse();
    slack_step = multiplier_step = least_product = 0 * slack;
  }

  // Returns the right-hand side for slack∘multiplier_step + multiplier∘slack_step.
  Vector product_change(const StepTarget& aim) const {
    return least_product.array().max(aim.product) - slack.array() * multiplier.array() -
           aim.correction * slack_step.array() * multiplier_step.array();
  }

  Index count() const override { return slack.size(); }
  double gap(double length) const override {
    const auto products =
        (slack + length * slack_step).cwiseProduct(multiplier + length * multiplier_step);
    return (products - 2 * least_product).cwiseMax(0).sum();
  }
  double longest_step(double at_most) const override {
    double steepest = 1 / at_most;
    for (Index i = 0; i < count(); ++i) {
      steepest =
          std::max({steepest, -slack_step[i] / slack[i], -multiplier_step[i] / multiplier[i]});
    }
    return 1 / steepest;
  }
  void advance(double length) override {
    slack += length * slack_step;
    multiplier += length * multiplier_step;
  }

  Vector slack, multiplier, slack_step, multiplier_step;
  Vector least_product;  // the floor of each product's target
};

inline double total_gap(const std::vector<Barrier*>& barriers, double length) {
  double gap = 0;
  for (const Barrier* barrier : barriers) gap += barrier->gap(length);
  return gap;
}

}  // namespace iqp
