#include "iqp/conic/block_diagonal.hpp"

#include <algorithm>

namespace iqp {

Vector random_signs(Index count, std::mt19937_64& random) {
  Vector signs(count);
  std::uint64_t bits = 0;
  for (Index i = 0; i < count; ++i, bits >>= 1) {
    if (i % 64 == 0) bits = random();
    signs[i] = 2.0 * (bits & 1) - 1;
  }
  return signs;
}

ParameterMap blocks_by_key(const IndexVector& keys, Index most) {
  IndexVector members = IndexVector::LinSpaced(keys.size(), 0, keys.size() - 1);
  std::stable_sort(members.begin(), members.end(),
                   [&](Index a, Index b) { return keys[a] < keys[b]; });
  std::vector<Index> starts{0};
  for (Index k = 1; k <= keys.size(); ++k) {
    if (k == keys.size() || keys[members[k]] != keys[members[k - 1]] || k - starts.back() == most)
      starts.push_back(k);
  }
  return ParameterMap::of_full_blocks(members, index_vector(starts), Vector::Zero(keys.size()));
}

// Gauss–Jordan elimination, as a call of LAPACK would take longer than such a block.
BlockDiagonal BlockDiagonal::inverse(const Vector& shifts) const {
  constexpr double kLeastPivot = 1e-10;  // keeps the pivots of a singular block above rounding
  BlockDiagonal found = *this;
  for (Index b = 0; b < layout_->block_count(); ++b) {
    auto block = layout_->block(found.packed_, b);
    const Index order = block.rows();
    for (Index k = 0; k < order; ++k)
      block(k, k) += kLeastPivot * block(k, k) + shifts[layout_->variable(b, k)];
    for (Index k = 0; k < order; ++k) {
      const double pivot = std::exchange(block(k, k), 1);
      for (Index i = 0; i < order; ++i) block(i, k) /= pivot;
      for (Index j = 0; j < order; ++j) {
        if (j == k) continue;
        const double factor = std::exchange(block(k, j), 0);
        for (Index i = 0; i < order; ++i) block(i, j) -= factor * block(i, k);
      }
    }
  }
  return found;
}

Vector BlockDiagonal::product(const Vector& x) const {
  Vector found = Vector::Zero(x.size());
  layout_->add_product(packed_, x, found);
  return found;
}

Vector BlockDiagonal::diagonal() const {
  Vector found(layout_->members().size());
  layout_->for_each_place([&](Index e, Index i, Index j) {
    if (i == j) found[i] = packed_[e];
  });
  return found;
}

}  // namespace iqp
