// An objective that is prepared once, and then solved in any number of situations.
#pragma once

#include "iqp/forward/qp_problems.hpp"
#include "iqp/forward/solve_checked.hpp"

namespace iqp {

// It solves many decisions at once, and holds each against its optimality conditions. Those that
// fail go to solve_checked, whose demands on the units apply here too.
class ForwardModel {
 public:
  // G may be indefinite by a solver's tolerance. All later sets must have the rows of these. A
  // model whose G has the same entries, and which had those rows, can lend its symbolic factor.
  ForwardModel(Hessian G, const Vector& typical_cost, const Polyhedra& sets,
               const ForwardModel* alike = nullptr);

  // The costs have a column for each decision. The sets and the anchors have that, or one for all.
  // The search starts at the anchor, and of several optima takes the one that is nearest to it.
  Optima solve(MatrixView costs, const Polyhedra& sets, double mu, MatrixView anchors,
               const Resources& resources) const;
  bool has_one_optimum() const { return has_one_optimum_; }
  bool uses_blas() const { return !pattern_; }

 private:
  friend class Pullback;

  bool is_proximal(double mu) const { return mu == 0 && !has_one_optimum_; }
  double path_mu(double mu) const { return std::max(mu / objective_, kLeastProduct); }
  ForwardProblems problems(double mu, CostSource costs, const Polyhedra& sets) const;

  Hessian G_;  // over `objective_`
  bool has_one_optimum_;
  double objective_;
  std::shared_ptr<const KktPattern> pattern_;
};

}  // namespace iqp
