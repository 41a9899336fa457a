// The constants of Algorithm 3.1, by default as printed. docs/method.md explains the tuned ones.
#pragma once

#include <algorithm>
#include <cmath>

#include "iqp/inverse_qp/residual.hpp"

namespace iqp {

struct Rules {
  Scaling scaling;
  double target_factor = 0.5;  // each step aims at ε = factor·min(1, φ^power)
  double target_power = 1;
  double sufficient_decrease = 2 * 0.3 * (1 - 0.5);  // from the constants of the paper
  int memory = 1;                // the line search compares φ with the largest of this many merits,
  int row_memory = 1;            // and the rows' share of φ with the largest of this many
  double headroom = 1;           // the first merit counts as this many times its size
  double steepening = HUGE_VAL;  // how far the slope along a step may outrun its model
  int patience = 1 << 30;        // iterations without a better point before giving up
  bool safeguarded = false;      // interior-point steps may take over
  double loosest_solve = 1e-10;
  double inexactness = 0;  // F may be wrong by this share of the next residual
  double merit_goal = 1e-5;
};

inline Rules tuned_rules(const DualProblem& problem) {
  const double s = problem.x0_norm, n = problem.c0.size();
  const double p = std::max<Index>(problem.rows.count(), 1);
  const double scale = problem.gradient_scale(0, problem.initial_gradient_norm);
  const double unit = scale > 0 ? scale : 1;
  Rules rules;
  rules.scaling.unit = unit;
  constexpr double kLeastNorm = 1e-3;  // keeps the smoothing finite at x0 = 0
  rules.scaling.cone_smoothing = unit / (std::max(s, kLeastNorm) * std::sqrt(n));
  rules.scaling.row_smoothing = 2 * unit / std::sqrt(p);
  rules.scaling.row_weight = 1 + s * s / 2;
  rules.scaling.kappa = 0.9;
  rules.target_factor = 0.2;
  rules.target_power = 0.6;
  rules.sufficient_decrease = 1e-4;
  rules.memory = 30;
  rules.row_memory = 8;
  rules.headroom = 1e4;
  rules.steepening = 30;
  rules.patience = 60;
  rules.safeguarded = !problem.is_equality.all();
  rules.loosest_solve = 1e-3;
  rules.inexactness = 0.01;
  rules.merit_goal = 0;
  return rules;
}

}  // namespace iqp
