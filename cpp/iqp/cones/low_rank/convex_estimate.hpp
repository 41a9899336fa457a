#pragma once

#include <functional>
#include <memory>

#include "iqp/linalg/types.hpp"

namespace iqp {

// Overwrites x with (G0 + shift·I)⁻¹x. Valid while its estimate lives.
using ShiftedSolver = std::function<void(VectorRef x)>;

// G0 as the low-rank path sees it: products and shifted solves.
class ConvexEstimate {
 public:
  virtual ~ConvexEstimate() = default;

  virtual void multiply(VectorView x, VectorRef out) const = 0;
  virtual Vector diagonal() const = 0;
  // Empty when G0 + shift·I is not positive definite.
  virtual ShiftedSolver factor(double shift) const = 0;
  // What a factor costs, counted in solves.
  virtual double factor_cost() const = 0;
};

// The views must outlive the estimate.
std::unique_ptr<ConvexEstimate> dense_estimate(const MatrixView& G0);
// G0 = exposuresᵀ·exposures + diag(specific), with exposures k×n.
std::unique_ptr<ConvexEstimate> factor_estimate(const MatrixView& exposures, Vector specific);
// Throws UnsuitableEstimate when G0 needs a factor of more than `max_entries`.
std::unique_ptr<ConvexEstimate> sparse_estimate(const SparseMatrix& G0, double max_entries);

// The shift that rounding in a semidefinite G0 of this Frobenius norm can call for.
inline double rounding_shift(double norm) { return norm > 0 ? 1e-13 * norm : 1e-80; }

}  // namespace iqp
