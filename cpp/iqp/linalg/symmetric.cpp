#include "iqp/linalg/symmetric.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {
namespace {

// Calls visit(first, end, j) for runs of rows i > j, in tiles that stay cached with their mirror.
template <typename Visit>
void for_each_run_below(Index n, Visit visit) {
  constexpr Index kTile = 64;
  for (Index left = 0; left < n; left += kTile) {
    for (Index top = left; top < n; top += kTile) {
      for (Index j = left; j < std::min(left + kTile, n); ++j) {
        visit(std::max(top, j + 1), std::min(top + kTile, n), j);
      }
    }
  }
}

}  // namespace

SymmetryReport symmetrize(MatrixView a, MatrixRef out) {
  SymmetryReport report;
  for_each_run_below(a.rows(), [&](Index first, Index end, Index j) {
    double below = report.largest_below, above = report.largest_above, gap = report.largest_gap;
    double poison = 0;  // x·0 is NaN unless x is finite
#ifndef __clang__       // which cannot vectorise a maximum, and warns
#pragma omp simd reduction(max : below, above, gap) reduction(+ : poison)
#endif
    for (Index i = first; i < end; ++i) {
      const double lower = a(i, j), upper = a(j, i);
      const double mean = lower / 2 + upper / 2;
      out(i, j) = out(j, i) = mean;
      below = std::max(below, std::abs(lower));
      above = std::max(above, std::abs(upper));
      gap = std::max(gap, std::abs(lower - upper));
      poison += mean * 0;
    }
    report = {below, above, gap, report.finite && poison == 0};
  });
  out.diagonal() = a.diagonal();
  report.finite = report.finite && a.diagonal().allFinite();
  return report;
}

void mirror_lower(MatrixRef a) {
  for_each_run_below(a.rows(), [&](Index first, Index end, Index j) {
    for (Index i = first; i < end; ++i) a(j, i) = a(i, j);
  });
}

void assemble(const std::optional<MatrixView>& base, MatrixView half, MatrixView left,
              MatrixView right, MatrixRef out) {
  if (base) {
    copy_lower(*base, out);
  } else {
    out.triangularView<Eigen::Lower>().setZero();
  }
  if (half.size() > 0) lapack::syrk(lapack::Op::kPlain, half, 1, out);
  lapack::syr2k(left, right, out);
  mirror_lower(out);
}

Matrix symmetric_congruent(lapack::Op op, MatrixView outer, MatrixView middle) {
  using lapack::Op;
  constexpr Index kPanel = 128, kSparse = 50;
  const Index n = outer.rows();
  if (n <= 2 * kPanel) return lapack::congruent(op, outer, middle);
  Matrix rotated;
  if (op == Op::kTransposed) rotated = outer.transpose();
  const MatrixView left = op == Op::kPlain ? outer : MatrixView(rotated);
  const Matrix half = kSparse * (middle.array() != 0).count() < middle.size()
                          ? Matrix(left * SparseMatrix(middle.sparseView()))
                          : lapack::product(Op::kPlain, Op::kPlain, left, middle);
  Matrix whole(n, n);
  for (Index j = 0; j < n; j += kPanel) {
    const Index width = std::min(kPanel, n - j);
    lapack::gemm(Op::kPlain, Op::kTransposed, 1, half.bottomRows(n - j), left.middleRows(j, width),
                 0, whole.block(j, j, n - j, width));
  }
  mirror_lower(whole);
  return whole;
}

bool cholesky_with_ridge(MatrixRef a) {
  // The upper triangle keeps a copy.
  const Vector diagonal = a.diagonal();
  mirror_lower(a);
  constexpr double kFirstRidge = 1e-15;  // about the rounding of the diagonal
  for (double ridge = kFirstRidge; ridge < 1; ridge *= 30) {
    a.diagonal() = diagonal.cwiseAbs() * (1 + ridge);
    if (lapack::cholesky(a)) return true;
    a.triangularView<Eigen::StrictlyLower>() = a.transpose();
  }
  return false;
}

void copy_lower(MatrixView from, MatrixRef to) {
  const Index n = from.rows();
  for (Index j = 0; j < n; ++j) to.col(j).tail(n - j) = from.col(j).tail(n - j);
}

}  // namespace iqp
