// Observed decisions made feasible and whole, for the convex estimate of a program's parameters.
#pragma once

#include "iqp/forward/programs.hpp"

namespace iqp {

// The convex estimate's constants. They are for scaled programs, and values in natural sizes.
struct GapSettings {
  // The step of the proximal problem. A longer one lets a wrong objective move what was observed,
  // and a shorter one loses what was not to rounding.
  static constexpr double kProximalStep = 1e-4;
  // Its μ keeps a solution at the centre of a face, and not measurably inside a bound.
  static constexpr double kMu = 1e-9;
  // The step of the regularised gap function, which keeps a gap finite along an unbounded ray.
  static constexpr double kGapStep = 0.01;
  // The least weight of the default penalty, which is only to decide what the gap leaves open.
  static constexpr double kRidge = 1e-4;
  // Exact decisions, and completions that have settled, agree to this. So much also breaks a tie.
  static constexpr double kAccuracy = 1e-4;
  // A start takes so many observed values for each parameter. With more, it would take longer than
  // the search that it shortens.
  static constexpr double kCellsForStart = 10;
};

// Finds the feasible point nearest to each observed decision. Where that leaves a choice, as of
// the variables that were not observed, it takes the optimal one.
class Completion {
 public:
  // The cells and their weights have a column for each of these decisions.
  Completion(const Programs& programs, const IndexVector& decisions, MatrixView cells,
             MatrixView weights);

  // Returns which decisions have such a point at these learned values.
  Mask solve(const Vector& values, const Resources& resources);
  Matrix points() const;
  // From the cells to the points' own.
  Matrix displacements() const;

 private:
  const Index variable_count_;
  const std::shared_ptr<const Programs> proximal_;
  PathPoints path_;
};

}  // namespace iqp
