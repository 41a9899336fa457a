#include "iqp/linalg/types.hpp"

namespace iqp {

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
