#pragma once

#include "iqp/cones/low_rank/convex_estimate.hpp"

namespace iqp {

// An orthonormal basis V with G0·V beside it. G0 does not depend on z, so what one Newton
// iteration learns about the lowest eigenvector of G0 − Bz serves the next.
class RitzSubspace {
 public:
  RitzSubspace(const ConvexEstimate& G0, const Vector& x0);

  bool empty() const { return size_ == 0; }
  void move_to(const Vector& z);
  // Adds a direction, which it overwrites. False when the basis already holds it.
  bool expand(Vector& direction);
  // Makes room for `wanted` directions, keeping the recent Ritz vectors, x0 and `keep`.
  void make_room(Index wanted, const Vector& keep);

  // The lowest Ritz value of G0 − Bz.
  double lowest_value();
  // Its vector v, and (G0 − Bz − value·I)·v.
  void lowest_vector(Vector& v, Vector& residual) const;

 private:
  Vector coordinates_of(const Vector& vector) const;

  const ConvexEstimate& G0_;
  const Vector& x0_;
  Vector z_;
  Index size_ = 0;
  Matrix basis_, images_;
  Matrix projected_;  // VᵀG0V
  Vector x_coordinates_, z_coordinates_;
  double value_ = 0;
  Vector ritz_, previous_ritz_;
};

}  // namespace iqp
