#pragma once

#include "iqp/conic/parameter_map.hpp"

namespace iqp {

// The cone constraint on a subspace of each block: Vᵀ·(G − floor)·V ⪰ 0. With few parameters its
// multiplier has a low rank, so a few negative eigenvectors are all that V needs.
class RestrictedCone {
 public:
  // The map must have blocks, and outlive this.
  explicit RestrictedCone(const ParameterMap& whole);

  // Whether the subspaces are still much smaller than the blocks.
  bool is_small() const;
  // Adds the most negative eigenvectors at θ. Returns false if G is within `margin` of the cone.
  bool extend(const Vector& theta, double margin);
  // The same parameters, for the restricted blocks.
  ParameterMap map() const;
  // Returns V·Y·Vᵀ, packed as the whole map is.
  Vector lifted(const Vector& multiplier) const;

 private:
  Vector restricted(const Vector& packed) const;

  const ParameterMap& whole_;
  const Index added_;  // vectors for each block, in one extension
  std::vector<Matrix> bases_;
};

}  // namespace iqp
