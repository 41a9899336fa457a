// F, the smoothed residual of the optimality conditions: equation (3.2) of Xiao and Zhang (2009).
// With M = G0 − Bz and Φ = (M² + ε²I)^½,
//
//   F(ε, z, λ) = [ z − c0 − (M + Φ)·x0/2 + Aᵀλ                          ]
//                [ √(λᵢ² + (aᵢᵀz)² + 4ε²) − λᵢ + aᵢᵀz, for each row i   ]
//
// A Cone supplies (M + Φ)·x0/2, and Complementarity the rows.
#pragma once

#include "iqp/inverse_qp/complementarity.hpp"
#include "iqp/inverse_qp/newton_system.hpp"

namespace iqp {

// How ε and the rows enter F. The defaults give equation (3.2) of the paper.
struct Scaling {
  double unit = 1;            // of gradient; the merit is ε² + ‖F/unit‖²
  double cone_smoothing = 1;  // the factor on ε in Φ
  double row_smoothing = 2;   // the factor on ε in the complementarity function
  double row_weight = 1;      // the largest factor on aᵀz there
  double kappa = 0;           // the shape of that function
};

// F(ε, z, λ) and its Newton step.
class SmoothedResidual {
 public:
  SmoothedResidual(const DualProblem& problem, NewtonSystem& linear, const Scaling& scaling);

  // Computes F and the merit at the point's ε, z and λ. F/unit may be wrong by `allowed_error`.
  void evaluate(Point& point, double allowed_error);
  // Weighs aᵀz so that it is of the size of λ at this point, and updates the point's F.
  void rebalance(Point& point);
  double row_weight() const { return row_weight_; }
  // Solves F + ∂F/∂ε·smoothing_step + ∂F/∂(z, λ)·step = 0 to the relative residual `tolerance`.
  // `point` must be the last one evaluated.
  Direction newton_step(const Point& point, double smoothing_step, double tolerance, Vector& step);

 private:
  Complementarity complementarity(const Point& point, Index row) const;
  void evaluate_rows(Point& point) const;

  const DualProblem& problem_;
  NewtonSystem& linear_;
  const Scaling scaling_;
  const Index n_, p_;
  double row_weight_;
};

}  // namespace iqp
