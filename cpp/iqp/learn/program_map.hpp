#pragma once

#include "iqp/forward/programs.hpp"
#include "iqp/learn/problem_map.hpp"

namespace iqp {

// A model at one θ, or to first order about it.
struct Expansion {
  std::shared_ptr<const Programs> programs;
  Vector learned;
  Matrix slopes;  // of the learned values, with a column for each entry of θ
};

// Parameters that may stand anywhere in a sparse QP, of which any affine image is observed.
class ProgramMap final : public ProblemMap {
 public:
  // Gets θ, and whether slopes are needed. Gives nothing if θ has no model, or time is up.
  using Expander = std::function<std::optional<Expansion>(const Vector&, bool)>;

  ProgramMap(Expander expand, Mask is_logarithm, Vector lower, Vector upper)
      : expand_(std::move(expand)),
        is_logarithm_(std::move(is_logarithm)),
        lower_(std::move(lower)),
        upper_(std::move(upper)) {}

  Index count() const override { return is_logarithm_.size(); }
  std::optional<Prediction> predict(Vector theta, double mu, const Prediction* near,
                                    const Resources& resources) const override;
  void linearize(const Prediction& at, const Matrix& residuals, const Matrix& weights,
                 const Resources& resources) override;
  Vector gradient(Index first, Index decisions) const override;
  Matrix normal_matrix(bool) const override { return normal_; }
  bool admits(const Vector& step) const override;
  Vector clamped(const Vector& theta) const override {
    return theta.cwiseMax(lower_).cwiseMin(upper_);
  }

 private:
  const Expander expand_;
  const Mask is_logarithm_;
  const Vector lower_, upper_;
  Matrix scores_, normal_;  // the first has each decision's gradient
};

}  // namespace iqp
