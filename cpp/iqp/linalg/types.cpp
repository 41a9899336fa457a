#include "iqp/linalg/types.hpp"

namespace iqp {

IndexVector index_vector(const std::vector<Index>& indices) {
  return Eigen::Map<const IndexVector>(indices.data(), indices.size());
}

IndexVector positions(const Mask& mask) {
  IndexVector places(mask.count());
  for (Index i = 0, filled = 0; i < mask.size(); ++i) {
    if (mask[i]) places[filled++] = i;
  }
  return places;
}

Vector gathered(VectorView whole, const IndexVector& members) {
  Vector part(members.size());
  for (Index k = 0; k < members.size(); ++k) part[k] = whole[members[k]];
  return part;
}

void scatter(VectorView part, const IndexVector& members, VectorRef whole) {
  for (Index k = 0; k < members.size(); ++k) whole[members[k]] = part[k];
}

Vector sparse_product(const SparseMatrix& matrix, VectorView x) { return matrix * x; }

Vector sparse_transposed_product(const SparseMatrix& matrix, VectorView x) {
  return matrix.transpose() * x;
}

}  // namespace iqp
