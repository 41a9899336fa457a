#pragma once

#include "iqp/learn/curvature_family.hpp"

namespace iqp {

// What is known of an objective, with each variable and feature in spreads from its mean.
struct ObjectiveData {
  Matrix fixed_G;      // E, the part of G that cannot move
  Matrix known_costs;  // d, with a column for each decision
  Matrix regressors;   // φ: a one and the features, likewise
  Vector origin;       // the means over the spreads: of x, then a one, then of the features
  Mask is_cost_fixed;
  // Of a stated prior, or empty: its residuals are weights∘(U − target).
  Matrix weights, target;
};

// The objective at one θ, whose gradient is G·y − S²·B·φ + exp(−level)·(E·y + d). B is the effect
// on the decision and not on the cost, so one width of the prior suits all variables. θ is the
// level, G's sizes, B by columns, and G's pairs.
//
// What enters linearly is the matrix W = [G  −S²·B  exp(−level)]. Taken about x = 0 and at the
// user's objective scale, its first two parts are U = [G c F], less what is known of those.
class Objective {
 public:
  Objective(const ObjectiveData& data, CurvatureFamily family, Vector theta);

  const CurvatureFamily& family() const { return family_; }
  Index leading_count() const { return theta_.size() - family_.pair_count(); }
  // With the known parts. The costs have a column for each decision.
  Matrix hessian() const;
  Matrix costs() const;

  // Of W. The adjoint is for the leading `count` parameters.
  Matrix change(const Vector& step) const;
  Vector adjoint(Matrix by_entry, Index count) const;

  // U, and likewise.
  Matrix user_matrix() const;
  Matrix user_change(const Vector& step) const;
  Vector user_adjoint(const Matrix& by_entry) const;
  // The standard deviation of each entry of U, from a root of the covariance of θ.
  Matrix user_errors(MatrixView root) const;

 private:
  Eigen::Map<const Matrix> effects(const Vector& theta) const {
    return {theta.data() + 1 + family_.size_count(), n_, p_};
  }
  void tie_fixed_costs(Matrix& W) const;
  Matrix about_zero(const Matrix& W) const;

  const ObjectiveData& data_;
  CurvatureFamily family_;
  const Vector theta_;
  const Index n_, p_;
  Matrix W_;
};

}  // namespace iqp
