#pragma once

#include <functional>
#include <memory>

#include "iqp/linalg/types.hpp"

namespace iqp {

// Overwrites x with (G0 + shift·I)⁻¹x. Valid while its estimate lives.
using ShiftedSolver = std::function<void(VectorRef x)>;

// A factor of G0 + shift·I that may be indefinite.
struct SignedFactor {
  ShiftedSolver solve;
  Index negative_count = 0;
  // Spans a negative definite subspace of that dimension, and maybe more.
  Matrix negative_directions;
  // The factor's backward error is this times the rounding unit.
  double size_of_terms = 0;
};

// G0 as the low-rank path sees it: products and shifted solves.
class EstimateOperator {
 public:
  virtual ~EstimateOperator() = default;

  virtual void multiply(VectorView x, VectorRef out) const = 0;
  virtual Vector diagonal() const = 0;
  // Empty when G0 + shift·I is not positive definite.
  virtual ShiftedSolver factor(double shift) const = 0;
  // It has no solver if there are more than `most_negative` negative eigenvalues.
  virtual SignedFactor signed_factor(double shift, Index most_negative) const = 0;
  // What a factor costs, counted in solves, and how many numbers it holds.
  virtual double factor_cost() const = 0;
  virtual double factor_size() const = 0;
  // How many eigensolver steps to try with products alone, where a factor costs far more.
  virtual int unpreconditioned_steps() const { return 0; }
};

// The views must outlive the estimate.
std::unique_ptr<EstimateOperator> dense_estimate(const MatrixView& G0);
// G0 = exposuresᵀ·diag(signs)·exposures + diag(specific), with exposures k×n.
std::unique_ptr<EstimateOperator> factor_estimate(const MatrixView& exposures, Vector signs,
                                                  Vector specific);
// Throws UnsuitableEstimate when G0 needs a factor of more than `max_entries`.
std::unique_ptr<EstimateOperator> sparse_estimate(const SparseMatrix& G0, double max_entries);

// The shift that rounding in a semidefinite G0 of this Frobenius norm can call for.
inline double rounding_shift(double norm) {
  constexpr double kShareOfNorm = 1e-13, kForZero = 1e-80;  // any shift makes a zero G0 definite
  return norm > 0 ? kShareOfNorm * norm : kForZero;
}

// Settings of the iterations for negative eigenpairs.
inline constexpr double kResidualProgress = 0.9;  // a step that leaves more of it makes no progress
inline constexpr double kNoiseMultiple = 30;      // below this, a residual is rounding error
inline constexpr double kSlowestRate = 0.99;      // keeps the predicted count of steps finite
inline constexpr double kFreshShift = 0.01;  // how near a new factor's shift is to the eigenvalue

}  // namespace iqp
