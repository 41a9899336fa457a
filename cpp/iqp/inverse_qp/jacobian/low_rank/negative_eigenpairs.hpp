#pragma once

#include <list>
#include <vector>

#include "iqp/inverse_qp/jacobian/low_rank/ritz_subspace.hpp"

namespace iqp {

// If G0 has k negative eigenvalues, G0 − Bz has at most k + 1. This follows them all as z moves, by
// block Davidson steps.
class NegativeEigenpairs {
 public:
  // R = (G0 + shift·I)⁻¹, with R·x0 at hand.
  struct Inverse {
    double shift;
    SignedFactor factor;
    Vector of_x0;
    bool is_in_subspace = false;
  };

  // Throws UnsuitableEstimate unless G0, of Frobenius norm `norm`, has a stable factor with at most
  // `most_negative` negative pivots.
  NegativeEigenpairs(const EstimateOperator& G0, double norm, const Vector& x0,
                     Index most_negative);

  // Refines until error() ≤ tolerance, or as far as rounding lets it.
  void move_to(const Vector& z, double tolerance);

  const Vector& magnitudes() const { return magnitudes_; }
  const Matrix& vectors() const { return vectors_; }
  // Bounds the distance between Σ μ·v·vᵀ and the true negative part.
  double error() const { return error_; }
  // Returns an inverse whose shift is within the fraction `staleness` of `shift`. It is valid until
  // the next call of this or of `move_to`.
  const Inverse& inverse(double shift, double staleness);

 private:
  Inverse factor(double shift, Index most_negative) const;
  Inverse& nearest(double shift);
  void make_room(Index wanted);
  void probe(const Vector& z);
  Vector measure(const Vector& values, Index count);
  bool expand(Index pair);

  const EstimateOperator& G0_;
  const double norm_;
  const Vector& x0_;
  Inverse base_;
  const Index most_;
  std::list<Inverse> working_;  // the most recently used first
  int unpreconditioned_steps_;
  RitzSubspace subspace_;
  Vector magnitudes_;
  Matrix vectors_;
  std::vector<Vector> residuals_;
  double error_ = 0;
};

}  // namespace iqp
