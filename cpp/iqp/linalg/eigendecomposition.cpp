#include "iqp/linalg/eigendecomposition.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/reflectors.hpp"
#include "iqp/linalg/secular.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

using lapack::Op;

constexpr Index kLargestLeaf = 16;

// out = half·coordinates. Entries that deflation left unmixed are zero, and gather at the two ends.
void multiply_half(MatrixView half, const Mask& is_mixed, MatrixView coordinates, MatrixRef out) {
  Index first = 0, end = half.cols();
  while (first < end && !is_mixed[first]) ++first;
  while (first < end && !is_mixed[end - 1]) --end;
  if (first == end) return void(out.setZero());
  lapack::gemm(Op::kPlain, Op::kPlain, 1, half.middleCols(first, end - first),
               coordinates.middleRows(first, end - first), 0, out);
}

// vectors = diag(top, bottom)·(those of the pairs), a panel at a time to need no third matrix.
void merge(const SecularPairs& pairs, MatrixView top, MatrixView bottom, MatrixRef vectors) {
  constexpr Index kPanel = 256;
  const Index m = top.rows(), n = vectors.rows();
  std::vector<Index> mixed;
  for (Index k = 0; k < n; ++k) {
    const auto entry = pairs.unit_vector(k);
    if (!entry) {
      mixed.push_back(k);
      continue;
    }
    vectors.col(k).setZero();
    if (*entry < m) {
      vectors.col(k).head(m) = top.col(*entry);
    } else {
      vectors.col(k).tail(n - m) = bottom.col(*entry - m);
    }
  }
  const Index count = mixed.size();
  Matrix coordinates(n, std::min(kPanel, count)), panel(n, coordinates.cols());
  for (Index start = 0; start < count; start += kPanel) {
    const Index width = std::min(kPanel, count - start);
    for (Index j = 0; j < width; ++j) pairs.write_vector(mixed[start + j], coordinates.col(j));
    multiply_half(top, pairs.is_mixed().head(m), coordinates.topLeftCorner(m, width),
                  panel.topLeftCorner(m, width));
    multiply_half(bottom, pairs.is_mixed().tail(n - m), coordinates.bottomLeftCorner(n - m, width),
                  panel.bottomLeftCorner(n - m, width));
    for (Index j = 0; j < width; ++j) vectors.col(mixed[start + j]) = panel.col(j);
  }
}

// The matrix is two halves plus |coupling|·v·vᵀ, where v has two entries of size one. The halves'
// vectors go to `spare`, and `vectors` is their spare meanwhile.
void divide(VectorRef diagonal, VectorRef subdiagonal, double size, MatrixRef vectors,
            MatrixRef spare) {
  const Index n = diagonal.size(), m = n / 2;
  if (n <= kLargestLeaf) return lapack::stedc(diagonal, subdiagonal, vectors);
  const double coupling = subdiagonal[m - 1];
  diagonal.segment(m - 1, 2).array() -= std::abs(coupling);
  auto top = spare.topLeftCorner(m, m), bottom = spare.block(m, 0, n - m, n - m);
  divide(diagonal.head(m), subdiagonal.head(m), size, top, vectors);
  divide(diagonal.tail(n - m), subdiagonal.tail(n - m), size, bottom, vectors);
  Vector axis(n);
  axis << top.row(m - 1).transpose(), std::copysign(1.0, coupling) * bottom.row(0).transpose();
  const SecularPairs pairs(diagonal, axis / std::sqrt(2.0), 2 * std::abs(coupling), size);
  for (Index k = 0; k < n; ++k) diagonal[k] = pairs.value(k);
  merge(pairs, top, bottom, vectors);
}

}  // namespace

void diagonalize_tridiagonal(VectorRef diagonal, VectorRef subdiagonal, MatrixRef vectors) {
  const Index n = diagonal.size();
  const double size = std::max(diagonal.cwiseAbs().maxCoeff(), subdiagonal.cwiseAbs().maxCoeff());
  constexpr double kBelowOverflow = 1e300;
  if (!(size < kBelowOverflow && diagonal.allFinite() && subdiagonal.allFinite()))
    return lapack::stedc(diagonal, subdiagonal, vectors);
  Matrix spare = large_matrix(n, (n + 1) / 2);
  divide(diagonal, subdiagonal, size, vectors, spare);
}

Vector eigendecompose(MatrixRef a) {
  if (a.rows() <= 2 * kLargestLeaf) return lapack::syevd(a);
  Matrix lower = large_matrix(a.rows(), a.rows());
  copy_lower(a, lower);
  Vector diagonal, subdiagonal;
  const Reflectors reflectors(std::move(lower), diagonal, subdiagonal);
  diagonalize_tridiagonal(diagonal, subdiagonal, a);
  reflectors.apply(Op::kPlain, a);
  return diagonal;
}

}  // namespace iqp
