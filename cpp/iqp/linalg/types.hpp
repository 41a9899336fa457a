#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>

#include <cstdint>
#include <stdexcept>
#include <tuple>
#include <utility>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace iqp {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using IndexVector = Eigen::Matrix<Index, Eigen::Dynamic, 1>;
using Mask = Eigen::Matrix<bool, Eigen::Dynamic, 1>;
using CellMask = Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic>;
using SparseMatrix = Eigen::SparseMatrix<double>;
using Triplets = std::vector<Eigen::Triplet<double>>;
using VectorRef = Eigen::Ref<Vector>;
using VectorView = Eigen::Ref<const Vector>;
using MatrixRef = Eigen::Ref<Matrix>;
using MatrixView = Eigen::Ref<const Matrix>;

// Added to what may be zero: kTinyDivisor keeps a quotient defined, and kTinySize may be squared.
constexpr double kTinyDivisor = 1e-300, kTinySize = 1e-100;

// A LAPACK routine did not converge, or refused an argument.
struct LapackError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Rounding has left a matrix that must be positive definite without a factor.
struct LostDefiniteness {};

// The low-rank path cannot take this G0; the message says why.
struct UnsuitableEstimate : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Refused before it is allocated. The message has the size and the way out.
struct TooLarge : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Views a matrix as one vector, column after column.
template <typename Plain>
Eigen::Map<const Vector> flattened(const Plain& a) {
  return {a.data(), a.size()};
}

// The inner product of two vectors, or of two matrices entry by entry.
template <typename Plain>
double inner(const Plain& a, const Plain& b) {
  return flattened(a).dot(flattened(b));
}

IndexVector index_vector(const std::vector<Index>& indices);
// first, first + 1, … without `end`.
IndexVector index_range(Index first, Index end);
// Returns how many entries from `first` on equal that one, without a break.
Index run_length(const IndexVector& entries, Index first);
IndexVector positions(const Mask& mask);
Vector gathered(VectorView whole, const IndexVector& members);
Matrix columns_of(const Matrix& whole, const IndexVector& columns);
void scatter(VectorView part, const IndexVector& members, VectorRef whole);
Vector sparse_product(const SparseMatrix& matrix, VectorView x);
Vector sparse_transposed_product(const SparseMatrix& matrix, VectorView x);
// Entries at the same place are summed.
SparseMatrix sparse_matrix(Index rows, Index cols, const Triplets& entries);
// Returns the value below which this share of the others lies. There must be at least one.
double quantile(std::vector<double> values, double share);
inline constexpr double kLowerMedian = 0.49;  // the share that picks the smaller of two values

// Calls visit(row, column, value) for each entry of a compressed matrix. The value can be changed
// in place, unless the matrix is const.
template <typename Sparse, typename Visit>
void for_each_entry(Sparse& matrix, const Visit& visit) {
  for (Index j = 0; j < matrix.outerSize(); ++j) {
    for (auto e = matrix.outerIndexPtr()[j]; e < matrix.outerIndexPtr()[j + 1]; ++e)
      visit(Index(matrix.innerIndexPtr()[e]), j, matrix.valuePtr()[e]);
  }
}

// Huge pages spare a page fault for every 4 KiB first touched.
inline void ask_for_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] std::uintptr_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t kPage = 4096, kWorthAsking = 4 << 20;
  if (bytes >= kWorthAsking) {
    const auto skip = kPage - reinterpret_cast<std::uintptr_t>(data) % kPage;
    madvise(static_cast<char*>(data) + skip, bytes - skip, MADV_HUGEPAGE);
  }
#endif
}

// An uninitialised matrix, on huge pages.
inline Matrix large_matrix(Index rows, Index cols) {
  Matrix matrix(rows, cols);
  ask_for_huge_pages(matrix.data(), matrix.size() * sizeof(double));
  return matrix;
}

}  // namespace iqp
