// The gap loss for far fewer decisions than variables and a G without structure. The answer is
// θ0 − Σ wₖφₖᵀ, projected onto the cone, for the w that equals the gap term's z. So Newton's method
// runs on w, and a product costs O(n·N²).
#pragma once

#include <optional>

#include "iqp/cones/arrowhead/block_arrowhead.hpp"
#include "iqp/fit/fit.hpp"
#include "iqp/fit/gap_term.hpp"

namespace iqp {

class FewDecisions {
 public:
  static bool suits(const Design& design);

  FewDecisions(const Design& design, const Vector& theta0, GapTerm& term, const Settings& settings);

  GapSolution run();

 private:
  Matrix linear_change(const Matrix& w) const;
  Matrix lift(const Matrix& w) const;
  Matrix curvature(const Matrix& direction) const;
  void move_to(Matrix w);
  Matrix newton_direction(double tolerance);
  void line_search(const Matrix& direction);
  Status iterate(double tolerance);

  const Design& design_;
  const Vector& theta0_;
  GapTerm& term_;
  const Settings& settings_;
  const Stopwatch clock_;
  const Matrix X_, first_gradients_;
  Matrix overlaps_, constant_overlaps_;  // between decisions, by G and F, and by c
  std::optional<BlockArrowhead> cone_;   // made once G ⪰ floor is seen to bind
  Matrix w_, lift_, gradients_;
  Step step_;
  Info info_;
};

}  // namespace iqp
