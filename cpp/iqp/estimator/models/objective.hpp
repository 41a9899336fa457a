#pragma once

#include "iqp/estimator/models/curvature_family.hpp"
#include "iqp/forward/qp_problems.hpp"

namespace iqp {

// What is known of an objective, with each variable and feature in spreads from its mean.
struct ObjectiveData {
  SparseMatrix fixed_G;  // E, the part of G that cannot move
  Matrix factors;        // E also has their product with their transpose
  bool is_multiple;      // whether E is G instead, of which the level alone is learned
  Matrix known_costs;    // d, with a column for each decision
  Matrix regressors;     // φ: a one and the features, likewise
  Vector origin;         // the means over the spreads: of x, then a one, then of the features
  Mask is_cost_fixed;
  // Of a stated prior, or empty: its residuals are weights∘(U − target).
  Vector weights, target;

  Vector fixed_product(VectorView y) const;

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.fixed_G, self.factors, self.is_multiple, self.known_costs, self.regressors,
                    self.origin, self.is_cost_fixed, self.weights, self.target);
  }
};

// The objective at one θ, whose gradient is G·y − S²·B·φ + exp(−level)·(E·y + d). B is the effect
// on the decision and not on the cost, so one width of the prior suits all variables. θ is the
// level, G's sizes, B by columns, and G's pairs.
//
// What enters linearly is the matrix W = [G  −S²·B  exp(−level)]. Taken about x = 0 and at the
// user's objective scale, its first two parts are U = [G c F], less what is known of those.
// Each is held as one vector: G packed, and then the other columns. Where E is G, only its diagonal
// is packed.
class Objective {
 public:
  Objective(const ObjectiveData& data, CurvatureFamily family, Vector theta);

  // What W multiplies in some decisions, with a column for each: y, φ and E·y + d.
  struct Inputs {
    MatrixView points, regressors, known;

    Inputs columns(Index first, Index count) const {
      return {points.middleCols(first, count), regressors.middleCols(first, count),
              known.middleCols(first, count)};
    }
  };

  const CurvatureFamily& family() const { return family_; }
  Index leading_count() const { return theta_.size() - family_.pair_count(); }
  Index entry_count() const { return W_.size(); }
  // With the known parts.
  Hessian hessian() const;
  Vector cost(Index decision) const;

  // Of W. The adjoint is for the leading `count` parameters.
  Vector change(const Vector& step) const;
  Vector adjoint(Vector by_entry, Index count) const;
  // The gradients that a change in W adds, and the adjoint of that.
  Matrix gradients(const Vector& W, const Inputs& inputs) const;
  void add_by_entry(MatrixView by_gradient, const Inputs& inputs, Vector& by_entry) const;

  // U, and likewise.
  Vector user_entries() const;
  Vector user_change(const Vector& step) const;
  Vector user_adjoint(const Vector& by_entry) const;
  // The standard deviation of each entry of U, from a root of the covariance of θ.
  Vector user_errors(MatrixView root) const;

 private:
  Eigen::Map<const Matrix> effects(const Vector& theta) const {
    return {theta.data() + 1 + family_.size_count(), n_, p_};
  }
  // The columns after G.
  Eigen::Map<const Matrix> rest(const Vector& W) const {
    return {W.data() + packed_size_, n_, (W.size() - packed_size_) / n_};
  }
  Eigen::Map<Matrix> rest(Vector& W) const {
    return {W.data() + packed_size_, n_, (W.size() - packed_size_) / n_};
  }
  // [G −S²·B]·origin, and the adjoint of that. Where E is G, it has this share in W.
  Vector at_origin(const Vector& W, double share) const;
  void add_at_origin(const Vector& by_variable, Vector& by_entry) const;
  void tie_fixed_costs(Vector& W, double share) const;
  Vector about_zero(const Vector& W, double share) const;

  const ObjectiveData& data_;
  CurvatureFamily family_;
  const Vector theta_;
  const Index n_, p_, packed_size_;
  Vector W_;
};

}  // namespace iqp
