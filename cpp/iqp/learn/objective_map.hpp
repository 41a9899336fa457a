#pragma once

#include "iqp/learn/curvature_family.hpp"
#include "iqp/learn/curvatures.hpp"
#include "iqp/learn/problem_map.hpp"

namespace iqp {

// What is known of an objective, with each variable and feature in spreads from its mean.
struct ObjectiveFrame {
  Matrix fixed_G;      // E, the part of G that cannot move
  Matrix known_costs;  // d, with a column for each decision
  Matrix regressors;   // φ: a one and the features, likewise
  Vector origin;       // the means over the spreads: of x, then a one, then of the features
  Mask is_cost_fixed;
  // Of a stated prior, or empty: its residuals are weights∘(U − target).
  Matrix weights, target;
};

// The gradient G·y − S²·B·φ + exp(−level)·(E·y + d). B is the effect on the decision and not on the
// cost, so one width suits all variables. θ is the level, G's sizes, B by columns, and G's pairs.
//
// What enters linearly is the matrix W = [G  −S²·B  exp(−level)]. Taken about x = 0 and in the
// user's money, its first two parts are U = [G c F], less what is known of those.
class ObjectiveMap final : public ProblemMap {
 public:
  ObjectiveMap(const ParameterMap& map, Vector first_R, ObjectiveFrame frame,
               const Polyhedra& sets);

  Matrix user_matrix(const Vector& theta) const;
  // The standard deviation of each entry of U, from a root of the covariance of θ.
  Matrix user_errors(MatrixView root) const;

  Index count() const override { return leading_count() + family_.pair_count(); }
  std::optional<Prediction> predict(Vector theta, double mu, const Prediction* near,
                                    const Resources& resources) const override;
  double penalty(const Vector& theta) const override;

  void linearize(const Prediction& at, const Matrix& residuals, const Matrix& weights,
                 const Resources& resources) override;
  Vector gradient(Index first, Index decisions) const override;
  Vector penalty_gradient() const override;
  Vector penalty_product(const Vector& step) const override;
  bool has_penalty() const override { return frame_.weights.size() > 0; }
  bool admits(const Vector& step) const override;
  void add_boundary_metric(double damping, MatrixRef matrix) const override;
  Index dense_count() const override;
  Matrix normal_matrix(bool is_whole) const override;
  Spectrum spectrum() const override;
  Vector normal_product(const Vector& step) const override;

 private:
  struct ForwardData {
    Matrix G, costs;
  };
  ForwardData data(const Vector& theta) const;
  void find_curvatures(const Prediction& at, const Matrix& residuals, const Matrix& weights,
                       const Resources& resources);
  // A column for each decision. The adjoint sums over those from `first` on that it is given.
  Matrix gradient_changes(const Vector& step) const;
  Vector adjoint(MatrixView by_decision, Index first) const;
  Index leading_count() const { return 1 + family_.size_count() + n_ * p_; }
  Eigen::Map<const Matrix> effects(const Vector& theta) const {
    return {theta.data() + 1 + family_.size_count(), n_, p_};
  }
  Matrix linear_parts(const Vector& theta, CurvatureFamily& family) const;
  void tie_fixed_costs(Matrix& W) const;
  Matrix about_zero(const Matrix& W) const;
  Matrix linear_change(const Vector& step) const;
  // For the leading `count` parameters.
  Vector linear_adjoint(Matrix by_entry, Index count) const;
  Matrix user_change(const Vector& step) const;
  Vector user_adjoint(const Matrix& by_entry) const;
  Matrix cone_slack() const;
  std::vector<IndexVector> entry_columns(bool is_whole) const;
  Matrix normal_matrix_of_entries(const std::vector<IndexVector>& columns) const;

  const ObjectiveFrame frame_;
  const Polyhedra& sets_;
  const Index n_, p_;
  CurvatureFamily family_;
  Vector theta_;
  std::optional<Curvatures> curvatures_;
  Matrix scores_;              // the misfit's derivative by each decision's gradient
  Matrix W_, inputs_, known_;  // the last two hold (y, φ) and E·y + d, a row for each decision
};

}  // namespace iqp
