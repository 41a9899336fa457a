#pragma once

#include "iqp/estimator/least_squares/sparse_linearization.hpp"
#include "iqp/estimator/models/objective.hpp"
#include "iqp/estimator/problem_map.hpp"
#include "iqp/forward/sparse_system.hpp"

namespace iqp {

// An objective that all decisions share, over known polyhedra. Every variable is observed.
class ObjectiveMap : public ProblemMap {
 public:
  // See CurvatureFamily for the first two. The map must outlive this.
  ObjectiveMap(const ParameterMap& map, Vector first_R, ObjectiveData data, Polyhedra sets);

  Objective objective(const Vector& theta) const { return {data_, family_, theta}; }

  const CurvatureFamily& family() const { return family_; }

  Mask is_logarithm() const override;
  Index count() const override { return leading_count() + family_.pair_count(); }
  Index dense_count() const override;
  Vector curved_step(Vector step, const Vector& shares) const override;
  Vector least_theta(const Vector& theta, const Vector& curvatures) const override;
  IndexVector cell_rows() const override { return cell_rows_; }
  CellBounds cell_bounds() const override;
  void write_share(Index first, Index decision_count, Writer& out) const override;
  std::optional<ForwardProblems> problems(const Vector& theta) const override;
  std::unique_ptr<Linearization> linearize(LinearizationPoint at, bool is_whole) const override;
  const ParameterMap* blocks() const override { return blocks_ ? &*blocks_ : nullptr; }
  std::vector<Spectrum> spectra(const Vector& theta, const Vector& sums) const override;
  std::optional<Penalty> penalty(const Vector& theta) const override;
  bool admits(const Vector& theta, const Vector& step) const override;
  void add_boundary_metric(const Vector& theta, double damping, MatrixRef matrix) const override;
  // Those of the variables' curvatures, if G is made of full blocks.
  Vector log_sizes(const Vector& theta) const override;
  Vector value_errors(const Vector& theta, MatrixView root) const override {
    return objective(theta).user_errors(root);
  }
  Vector own_step(Vector changes) const override;
  Vector growth_step(Index variable) const override;

 private:
  Index leading_count() const {
    return 1 + family_.size_count() + sets_.size() * data_.regressors.rows();
  }
  bool has_boundary() const { return family_.is_linear() && family_.size_count() > 0; }
  void prepare_products();
  Perturbation perturbation(const LinearizationPoint& at) const;
  Matrix dense(const Vector& packed) const;
  Spectrum pair_spectrum(const Objective& at, MatrixView points, MatrixView curvature) const;

  const ObjectiveData data_;
  Polyhedra sets_;
  const CurvatureFamily family_;
  // For steps from products alone: each variable's parameters.
  IndexVector cell_rows_;
  std::optional<ParameterMap> blocks_;
  std::shared_ptr<const KktPattern> pattern_;  // null for the dense system
};

}  // namespace iqp
