#include "iqp/linalg/sparse_cholesky.hpp"

#include <Eigen/SparseCholesky>

#include <vector>

namespace iqp {
namespace {

SparseMatrix permuted_upper(const SparseMatrix& matrix, const SparseOrdering& ordering) {
  SparseMatrix upper(matrix.rows(), matrix.cols());
  upper.selfadjointView<Eigen::Upper>() =
      matrix.selfadjointView<Eigen::Lower>().twistedBy(ordering.permutation);
  return upper;
}

}  // namespace

SparseOrdering::SparseOrdering(const SparseMatrix& matrix, double max_entries) {
  const Index n = matrix.rows();
  // Eigen's AMD takes a column without a stored diagonal for a dense one.
  SparseMatrix identity(n, n);
  identity.setIdentity();
  const SparseMatrix pattern = matrix.cwiseAbs() + identity;
  Permutation inverse;
  Eigen::AMDOrdering<int>()(pattern.selfadjointView<Eigen::Lower>(), inverse);
  permutation = inverse.inverse();

  // Eigen's own analysis allocates the factor, so count first: row k of the factor holds the
  // elimination tree's paths from the entries of column k up to k.
  const SparseMatrix upper = permuted_upper(pattern, *this);
  std::vector<Index> parent(n, -1), visited_for(n, -1), height(n, 1);
  entries = flops = n;
  for (Index k = 0; k < n && entries <= max_entries; ++k) {
    visited_for[k] = k;
    for (SparseMatrix::InnerIterator entry(upper, k); entry; ++entry) {
      for (Index node = entry.row(); visited_for[node] != k; node = parent[node]) {
        if (parent[node] < 0) parent[node] = k;
        visited_for[node] = k;
        flops += 2 * height[node]++;
        ++entries;
      }
    }
  }
}

struct SparseCholesky::Factor
    : Eigen::SimplicialLLT<SparseMatrix, Eigen::Upper, Eigen::NaturalOrdering<int>> {};

SparseCholesky::SparseCholesky(const SparseOrdering& ordering)
    : ordering_(ordering), factor_(std::make_unique<Factor>()) {}

SparseCholesky::~SparseCholesky() = default;

bool SparseCholesky::factor(const SparseMatrix& matrix, double shift) {
  factor_->setShift(shift);
  factor_->compute(permuted_upper(matrix, ordering_));
  return factor_->info() == Eigen::Success;
}

void SparseCholesky::solve(VectorRef x) const {
  const Vector permuted = ordering_.permutation * x;
  const Vector solution = factor_->solve(permuted);
  x = ordering_.permutation.transpose() * solution;
}

}  // namespace iqp
