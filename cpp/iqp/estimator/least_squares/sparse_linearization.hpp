#pragma once

#include "iqp/conic/parameter_map.hpp"
#include "iqp/estimator/linearization_point.hpp"

namespace iqp {

// How θ changes each decision's optimality conditions. It moves some data that all decisions share,
// and those move the conditions by a sparse matrix Z of one pattern.
struct Perturbation {
  Index data_size;
  IndexVector rows, columns;  // of Z's entries
  // Z's entries for the decisions of a batch, interleaved.
  std::function<Vector(const FactoredBatch&)> entries;
  // Of the data for a step in θ, and the adjoint of that.
  std::function<Vector(const Vector&)> change, adjoint;
};

// A product with the Jacobian is one solve for each decision. Without `blocks`, such products form
// the whole matrix. With them only those blocks are estimated, and the forward problems' factors
// are kept for later products while they fit in memory; the rest are made again.
std::unique_ptr<Linearization> linearize_sparse(Perturbation perturbation,
                                                const ParameterMap* blocks, LinearizationPoint at);

}  // namespace iqp
