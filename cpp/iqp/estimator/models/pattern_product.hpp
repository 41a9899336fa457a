#pragma once

#include "iqp/conic/parameter_map.hpp"
#include "iqp/linalg/interleaved_ldl.hpp"

namespace iqp {

// The definite matrices of one sparse pattern, as L·Lᵀ. The diagonal of L is held, its entries in
// the pattern are free, and its fill is whatever keeps the product's zeros. So there is no
// boundary.
class PatternProduct {
 public:
  // At one choice of the free entries.
  struct Value {
    Vector factor, packed;
  };

  // The free entries are counted from the factor of `first`, which is packed and has a unit
  // diagonal. Its other entries shrink until it is definite.
  PatternProduct(const ParameterMap& places, const Vector& first);

  Index pair_count() const { return pair_slots_.size(); }
  // For each free entry, the variable that is eliminated first.
  const IndexVector& pair_variables() const { return pair_variables_; }

  Value at(VectorView pairs) const;
  // Of the packed product, and the adjoint of that.
  Vector change(const Value& at, VectorView pairs) const;
  Vector adjoint(const Value& at, const Vector& by_entry) const;

 private:
  // Calls visit(slot, p, q) for each product of the factor's entries p and q in this column.
  template <typename Visit>
  void for_each_product(Index column, const Visit& visit) const;
  // Sets the fill column by column. `term` gives each product, and this returns their sums.
  template <typename Term>
  Vector sweep(Vector& factor, const Term& term) const;

  const LdlPattern pattern_;
  IndexVector slots_;  // of the packed entries
  IndexVector pair_slots_, pair_variables_;
  Mask is_fill_;
  Vector first_factor_;
};

}  // namespace iqp
