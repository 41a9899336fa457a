#pragma once

#include "iqp/forward/polyhedra.hpp"
#include "iqp/learn/objective.hpp"
#include "iqp/learn/problem_map.hpp"

namespace iqp {

// An objective that all decisions share, over known polyhedra. Every variable is observed.
class ObjectiveMap final : public ProblemMap {
 public:
  // See CurvatureFamily for the first two. The map and the sets must outlive this.
  ObjectiveMap(const ParameterMap& map, Vector first_R, ObjectiveData data, const Polyhedra& sets)
      : data_(std::move(data)), sets_(sets), family_(map, sets.size(), std::move(first_R)) {}

  Objective objective(const Vector& theta) const { return {data_, family_, theta}; }

  Mask is_logarithm() const override;
  Index count() const override { return leading_count() + family_.pair_count(); }
  Index dense_count() const override;
  CellLimits cell_limits() const override;
  std::optional<ForwardProblems> problems(const Vector& theta) const override;
  std::unique_ptr<Linearization> linearize(const Prediction& at, const Matrix& residuals,
                                           const Matrix& weights,
                                           const Resources& resources) const override;
  bool has_penalty() const override { return data_.weights.size() > 0; }
  double penalty(const Vector& theta) const override;
  bool admits(const Vector& theta, const Vector& step) const override;
  void add_boundary_metric(const Vector& theta, double damping, MatrixRef matrix) const override;
  // Those of the variables' curvatures, if G is made of full blocks.
  Vector log_sizes(const Vector& theta) const override;
  Vector growth_step(Index variable) const override;

 private:
  Index leading_count() const {
    return 1 + family_.size_count() + sets_.size() * data_.regressors.rows();
  }
  bool has_boundary() const { return family_.is_linear() && family_.size_count() > 0; }
  Matrix dense(const Vector& packed) const;

  const ObjectiveData data_;
  const Polyhedra& sets_;
  const CurvatureFamily family_;
};

}  // namespace iqp
