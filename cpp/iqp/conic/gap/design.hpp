#pragma once

#include <cmath>

#include "iqp/conic/parameter_map.hpp"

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
  // Whether G is diagonal and large, so that nothing of its size squared may be formed.
  bool is_sparse() const { return size() >= kLeastSparseOrder && map.block_count() == size(); }
  // The most that a unit of θ moves a typical decision's gradient.
  double leverage() const { return scale.maxCoeff() * phi.norm() / std::sqrt(phi.cols()); }

  // These two return a column for each decision. The changes leave out G's offset.
  Matrix gradients(const Vector& theta) const;
  Matrix gradient_changes(const Vector& direction) const;
  // Applies the adjoint map, over as many decisions from `first` on as there are columns.
  Vector adjoint(Matrix by_decision, Index first = 0) const;

  // These two convert between θ and [G C], without G's offset.
  Matrix expand(const Vector& theta) const;
  Vector contract(const Matrix& whole) const;

  const ParameterMap& map;
  const Matrix phi;
  const Vector scale, is_cost_free;

 private:
  Matrix apply(const Vector& packed, const Vector& theta) const;
};

// The Hessian Pₖ of a data term in each decision's gradient.
class Curvature {
 public:
  virtual ~Curvature() = default;

  virtual void apply_curvature(Matrix& changes) const = 0;
  // Returns the lower triangle of the mean of the Pₖ.
  virtual Matrix mean_curvature() const = 0;
};

}  // namespace iqp
