#include "iqp/linalg/types.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace iqp {

IndexVector index_vector(const std::vector<Index>& indices) {
  return Eigen::Map<const IndexVector>(indices.data(), indices.size());
}

Index run_length(const IndexVector& entries, Index first) {
  Index end = first;
  while (end < entries.size() && entries[end] == entries[first]) ++end;
  return end - first;
}

IndexVector index_range(Index first, Index end) {
  IndexVector range(end - first);
  std::iota(range.begin(), range.end(), first);
  return range;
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

Matrix columns_of(const Matrix& whole, const IndexVector& columns) {
  Matrix part(whole.rows(), columns.size());
  for (Index k = 0; k < columns.size(); ++k) part.col(k) = whole.col(columns[k]);
  return part;
}

void scatter(VectorView part, const IndexVector& members, VectorRef whole) {
  for (Index k = 0; k < members.size(); ++k) whole[members[k]] = part[k];
}

Vector sparse_product(const SparseMatrix& matrix, VectorView x) { return matrix * x; }

Vector sparse_transposed_product(const SparseMatrix& matrix, VectorView x) {
  return matrix.transpose() * x;
}

SparseMatrix sparse_matrix(Index rows, Index cols, const Triplets& entries) {
  SparseMatrix matrix(rows, cols);
  matrix.setFromTriplets(entries.begin(), entries.end());
  return matrix;
}

double quantile(std::vector<double> values, double share) {
  const auto place = values.begin() + std::lround(share * (values.size() - 1));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

}  // namespace iqp
