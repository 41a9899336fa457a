// A diagonal matrix changed along one axis, in O(n²): the roots of a secular equation, with vectors
// made orthogonal as by Gu and Eisenstat (1994).
#pragma once

#include <optional>
#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// The eigenpairs of diag(values) + weight·axis·axisᵀ, for a unit axis and a weight from zero on. An
// infinite weight leaves those n − 1 that are orthogonal to the axis.
class SecularPairs {
 public:
  // Rounding is relative to `size`, which no value and no finite weight may far exceed.
  SecularPairs(const Vector& values, Vector axis, double weight, double size);

  // Returns eigenvalue k, in ascending order.
  double value(Index k) const { return size_ * spectrum_[k].first; }
  // Writes eigenvector k. For an infinite weight, it returns axisᵀ·diag(values)·vector.
  double write_vector(Index k, VectorRef vector) const;
  // The axis for which the pairs are exact, if the weight is infinite.
  Vector exact_axis() const;

  // Where vector k is a column of the identity, its number.
  std::optional<Index> unit_vector(Index k) const;
  // False for an entry whose unit vector is an eigenvector, and which is zero in all the others.
  const Mask& is_mixed() const { return is_mixed_; }

  // A root as its nearer pole plus an offset, so that its distance from every pole is accurate.
  struct Root {
    double pole, offset;
    double distance_to(double value) const { return (value - pole) - offset; }
  };

 private:
  struct PlaneRotation {
    Index first, second;
    double cosine, sine;
  };

  IndexVector deflate(double negligible);
  void undo_rotations(VectorRef vector) const;

  double size_;
  Vector poles_, axis_;
  Mask is_mixed_;
  std::vector<PlaneRotation> rotations_;
  std::vector<Root> roots_;
  // Each eigenvalue, with the number of its root or, counted on from n, of its deflated entry.
  std::vector<std::pair<double, Index>> spectrum_;
};

}  // namespace iqp
