#pragma once

#include "iqp/inverse_qp/jacobian/low_rank/estimate_operator.hpp"

namespace iqp {

// An orthonormal basis V with G0·V beside it. G0 does not depend on z, so what one Newton
// iteration learns about the lowest eigenvectors of G0 − Bz serves the next.
class RitzSubspace {
 public:
  // Restarts keep the lowest `tracked` Ritz vectors.
  RitzSubspace(const EstimateOperator& G0, const Vector& x0, Index tracked);

  bool empty() const { return size_ == 0; }
  void move_to(const Vector& z);
  // Adds a direction, which it overwrites. False when the basis already holds it.
  bool expand(Vector& direction);
  // Makes room for `wanted` directions, keeping the recent Ritz vectors, x0 and `keep`.
  // True when it had to restart.
  bool make_room(Index wanted, const Vector& keep);

  // Computes the Ritz values of G0 − Bz, in ascending order.
  const Vector& ritz_values();
  // Sets the Ritz vector v of the value at this place, and its residual (G0 − Bz − value·I)·v.
  void ritz_vector(Index place, Vector& v, Vector& residual) const;

 private:
  Vector coordinates_of(const Vector& vector) const;

  const EstimateOperator& G0_;
  const Vector& x0_;
  Vector z_;
  const Index tracked_;
  // Steps without a resolvent would find the highest eigenvectors anew after every restart.
  const Index highest_kept_;
  const Index capacity_;
  Index size_ = 0;
  Matrix basis_, images_;
  Matrix projected_;  // VᵀG0V
  Vector x_coordinates_, z_coordinates_;
  Vector values_;
  Matrix kept_;  // coordinates of the lowest Ritz vectors, the previous ones, and the highest
};

}  // namespace iqp
