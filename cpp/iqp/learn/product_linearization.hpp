#pragma once

#include "iqp/learn/problem_map.hpp"

namespace iqp {

// How θ moves the cells of each decision, by way of some data that the forward problems share. The
// system is that of the prediction's column k, and is factored there.
class Perturbation {
 public:
  virtual ~Perturbation() = default;

  virtual Index data_size() const = 0;
  // Of the data, and the adjoint of that.
  virtual Vector change(const Vector& step) const = 0;
  virtual Vector adjoint(Vector by_datum) const = 0;
  // Of the cells, and likewise.
  virtual Vector cell_change(const ForwardSystem& system, Index k, const Vector& change) const = 0;
  virtual void add_adjoint(const ForwardSystem& system, Index k, const Vector& by_cell,
                           Vector& by_datum) const = 0;
};

// Slopes that never form the Jacobian: a product with it is one solve for each decision. The
// forward problems' factors are kept while they fit in memory, and the rest are made again.
std::unique_ptr<Linearization> linearize_by_products(std::unique_ptr<const Perturbation> slopes,
                                                     const ParameterMap& blocks,
                                                     const Prediction& at, const Matrix& residuals,
                                                     const Matrix& weights,
                                                     const Resources& resources);

}  // namespace iqp
