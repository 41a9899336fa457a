#include "iqp/linalg/simd.hpp"

#include <cmath>

namespace iqp {

PerLane largest_magnitudes(const Vector& v, Index lanes) {
  PerLane found = PerLane::Zero(lanes);
  for_each_lane(lanes, v.size() / lanes, [=, x = v.data(), out = found.data()](Index i, Index l) {
    out[l] = larger_of(out[l], std::abs(x[i * lanes + l]));
  });
  return found;
}

Vector interleaved(MatrixView table, const IndexVector& columns, Index lanes) {
  if (lanes == 1) return table.col(columns[0]);
  const double* sources[kLanes];
  for (Index l = 0; l < kLanes; ++l)
    sources[l] = table.col(columns[std::min(l, columns.size() - 1)]).data();
  Vector values(table.rows() * kLanes);
  double* out = values.data();
  for (Index i = 0; i < table.rows(); ++i, out += kLanes) {
#pragma GCC unroll 8
    for (Index l = 0; l < kLanes; ++l) out[l] = sources[l][i];
  }
  return values;
}

// In tiles, which stay in the cache while each lane takes its turn.
void deinterleave(const Vector& values, const IndexVector& columns, MatrixRef table) {
  constexpr Index kTile = 256;
  const Index rows = table.rows(), lanes = values.size() / std::max<Index>(rows, 1);
  for (Index first = 0; first < rows; first += kTile) {
    for (Index l = 0; l < columns.size(); ++l) {
      double* out = table.col(columns[l]).data();
      for (Index i = first; i < std::min(first + kTile, rows); ++i) out[i] = values[i * lanes + l];
    }
  }
}

}  // namespace iqp
