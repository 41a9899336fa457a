#pragma once

#include "iqp/parameters/parameter_map.hpp"

namespace iqp {

// The linear map from the parameters to every decision's gradient, gₖ = row_scale∘([G C]·φₖ).
// θ holds G's coordinates and then C, column by column. C's first column is the change in c.
class Design {
 public:
  // `regressors` has a column φₖ for each decision, which begins with xₖ.
  Design(const ParameterMap& parameter_map, Matrix regressors, Vector row_scale, Vector free_costs)
      : map(parameter_map),
        phi(std::move(regressors)),
        scale(std::move(row_scale)),
        is_cost_free(std::move(free_costs)) {}

  Index size() const { return scale.size(); }
  Index count() const { return map.count() + size() * (phi.rows() - size()); }

  // A column for each decision. The change leaves out G's offset.
  Matrix gradients(const Vector& theta) const;
  Matrix gradient_changes(const Vector& direction) const;
  Vector adjoint(Matrix by_decision) const;

  // Between θ and [G C], without G's offset.
  Matrix expand(const Vector& theta) const;
  Vector contract(const Matrix& whole) const;

  const ParameterMap& map;
  Matrix phi;
  const Vector scale, is_cost_free;

 private:
  Matrix beside_costs(const Vector& packed, const Vector& theta) const;
  Matrix apply(const Matrix& whole) const;
};

// A convex function of each decision's gradient.
class DataTerm {
 public:
  virtual ~DataTerm() = default;

  // Moves to θ, and returns the derivative by each gradient.
  virtual const Matrix& evaluate(const Vector& theta) = 0;
  // Readies the two members below at the point last evaluated.
  virtual void linearize() {}
  virtual void apply_curvature(Matrix& changes) const = 0;
  // Its lower triangle.
  virtual Matrix mean_curvature() const = 0;

  // For a term that is an augmented Lagrangian: how far its multipliers would move, the relative
  // violation that goes with that, and the move. Rounding may cost `allowed_error` in θ's gradient.
  virtual double multiplier_change() const { return 0; }
  virtual double infeasibility() const { return 0; }
  virtual void update_multipliers(double /*allowed_error*/) {}
  // Widens the smooth zone between its kinks, by a proximal term.
  virtual void smooth() {}
  virtual void soften(double /*allowed_error*/) {}
  // Σ zₖᵀgₖ where the term is a constraint, which then asks for that to be zero at most.
  virtual double constraint_excess() const { return -HUGE_VAL; }
  // Of the part of the gradients that no parameter moves.
  virtual double constant_norm() const { return 0; }
};

}  // namespace iqp
