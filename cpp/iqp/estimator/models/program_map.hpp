#pragma once

#include "iqp/estimator/models/parametrization.hpp"
#include "iqp/estimator/problem_map.hpp"
#include "iqp/forward/program_scaling.hpp"

namespace iqp {

// Compiles a model. Its functions may throw to end the work.
struct Tabulator {
  // The terms for learned values of about these sizes, and whether they hold for all values.
  std::function<std::pair<Terms, bool>(const Vector& sizes)> probe;
  // Otherwise: the terms at `values`, with the slope to each column of `moved`, which is `step`
  // away. Nothing if those values have no model.
  std::function<std::optional<Terms>(const Vector& values, const Matrix& moved, double step)>
      expand;
};

// All that a ProgramMap is made of, on the client and on a worker.
struct ProgramData {
  bool is_affine;
  ProgramScaling scaling;
  LearnedEntries entries;
  Terms terms;  // scaled
  Vector origin, observed_means;

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.is_affine, self.scaling, self.entries, self.terms, self.origin,
                    self.observed_means);
  }
};

// Parameters that may stand anywhere in a sparse QP, of which any affine image is observed. The
// cells are in the units of `observed_units`.
class ProgramMap final : public ProblemMap {
 public:
  ProgramMap(Tabulator tabulator, ProgramData data);
  // Probes the model for its data.
  ProgramMap(const Tabulator& tabulator, const LearnedEntries& entries,
             const ObservedSizes& observed);

  const Parametrization& parametrization() const { return parametrization_; }
  const Vector& observed_units() const { return scaling_.observed_units(); }
  double objective_unit() const { return scaling_.objective_unit(); }
  const Vector& common_units() const { return scaling_.common_units(); }
  // Scaled, and to first order about their base unless the model is affine.
  const Programs& programs() const { return *programs_; }
  const Vector& observed_means() const { return observed_means_; }

  Mask is_logarithm() const override { return parametrization_.is_logarithm(); }
  Mask is_log_of_value() const override {
    return is_logarithm().array() && parametrization_.entries().definiteness.array() == 0;
  }
  Index count() const override { return parametrization_.entries().count(); }
  Index dense_count() const override { return is_matrix_free_ ? 0 : count(); }
  Vector curved_step(Vector step, const Vector& shares) const override;
  Vector least_theta(const Vector& theta, const Vector& curvatures) const override;
  Vector tightened(const Vector& theta, const IndexVector& decisions,
                   const Resources& resources) const override;
  IndexVector cell_rows() const override { return cell_rows_; }
  CellBounds cell_bounds() const override;
  bool is_costly() const override { return !is_affine_; }
  void write_share(Index first, Index decision_count, Writer& out) const override;
  std::optional<ForwardProblems> problems(const Vector& theta) const override;
  std::unique_ptr<Linearization> linearize(LinearizationPoint at, bool is_whole) const override;
  const ParameterMap* blocks() const override { return is_matrix_free_ ? &*blocks_ : nullptr; }
  std::optional<Penalty> penalty(const Vector& theta) const override;
  Vector value_errors(const Vector& theta, MatrixView root) const override {
    return (parametrization_.slopes(theta) * root).rowwise().norm();
  }
  std::pair<Vector, Vector> bounds() const override { return parametrization_.bounds(); }

 private:
  void prepare_products();
  std::shared_ptr<const Programs> programs_at(const Vector& theta, bool needs_slopes) const;

  const Tabulator tabulator_;
  const bool is_affine_;
  const ProgramScaling scaling_;
  const Parametrization parametrization_;
  const Vector observed_means_;
  const std::shared_ptr<const Programs> programs_;
  IndexVector cell_rows_;
  Vector curvatures_;  // of the variable that each value is the curvature of, at θ = 0; or zero
  bool is_matrix_free_ = false;
  std::optional<ParameterMap> blocks_;  // for steps from products alone
};

}  // namespace iqp
