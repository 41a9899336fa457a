#include "iqp/linalg/signed_cholesky.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

// Left-looking, so that giving up early has cost little.
std::optional<std::vector<Index>> signed_cholesky(MatrixRef a, Index most_negative) {
  constexpr Index kBlock = 128;
  const Index n = a.rows();
  std::vector<Index> negative;
  for (Index start = 0; start < n; start += kBlock) {
    const Index width = std::min(kBlock, n - start), rest = n - start - width;
    auto panel = a.block(start, start, n - start, width);
    for (Index j = 1; j < width; ++j) panel.col(j).head(j).setZero();
    Matrix signed_rows = a.block(start, 0, width, start);
    for (const Index j : negative) signed_rows.col(j) *= -1;
    if (start > 0) {
      lapack::gemm(Op::kPlain, Op::kTransposed, -1, a.bottomLeftCorner(n - start, start),
                   signed_rows, 1, panel);
    }
    for (Index j = 0; j < width; ++j) {
      const double pivot = panel(j, j), sign = pivot < 0 ? -1 : 1;
      if (pivot < 0) negative.push_back(start + j);
      if (!std::isnormal(pivot) || Index(negative.size()) > most_negative) return std::nullopt;
      panel.col(j).segment(j, width - j) *= sign / std::sqrt(sign * pivot);
      for (Index k = j + 1; k < width; ++k) {
        panel.col(k).segment(k, width - k) -=
            sign * panel(k, j) * panel.col(j).segment(k, width - k);
      }
    }
    lapack::trsm_right(Op::kTransposed, panel.topRows(width), panel.bottomRows(rest));
    for (const Index j : negative) {
      if (j >= start) a.col(j).tail(rest) *= -1;
    }
  }
  return negative;
}

}  // namespace iqp
