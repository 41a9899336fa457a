#pragma once

#include <random>

#include "iqp/conic/parameter_map.hpp"

namespace iqp {

// Returns random entries of 1 or −1.
Vector random_signs(Index count, std::mt19937_64& random);

// Groups the entries that share a key into blocks of at most `most`.
ParameterMap blocks_by_key(const IndexVector& keys, Index most);

// Small diagonal blocks of a semidefinite matrix. They are estimated from probes, which are random
// vectors that have the matrix as their covariance.
class BlockDiagonal {
 public:
  // The layout must cover every entry, and outlive this.
  explicit BlockDiagonal(const ParameterMap& layout)
      : BlockDiagonal(layout, Vector::Zero(layout.packed_size())) {}
  BlockDiagonal(const ParameterMap& layout, Vector packed)
      : layout_(&layout), packed_(std::move(packed)) {}

  const Vector& packed() const { return packed_; }
  void add_outer(const Vector& probe) { layout_->add_outer(probe, probe, packed_); }
  void operator+=(const BlockDiagonal& other) { packed_ += other.packed_; }

  // Returns the inverse of this plus a positive diagonal.
  BlockDiagonal inverse(const Vector& shifts) const;
  Vector product(const Vector& x) const;
  Vector diagonal() const;

 private:
  const ParameterMap* layout_;
  Vector packed_;
};

}  // namespace iqp
