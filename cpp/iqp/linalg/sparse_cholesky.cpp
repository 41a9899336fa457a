#include "iqp/linalg/sparse_cholesky.hpp"

#include <Eigen/SparseCholesky>

#include <algorithm>
#include <vector>

namespace iqp {
namespace {

template <typename Sparse>
Sparse permuted_upper(const Sparse& matrix, const SparseOrdering& ordering) {
  Sparse upper(matrix.rows(), matrix.cols());
  upper.template selfadjointView<Eigen::Upper>() =
      matrix.template selfadjointView<Eigen::Lower>().twistedBy(ordering.permutation);
  return upper;
}

// Eigen's AMD sums a column's indices in its index type, so 32 bits overflow on a dense column. It
// also takes a column without a stored diagonal for a dense one.
SparseOrdering::Permutation minimum_degree_order(const SparseMatrix& matrix) {
  const Index n = matrix.rows();
  Eigen::SparseMatrix<double, Eigen::ColMajor, Index> pattern(n, n);
  pattern.reserve(matrix.nonZeros() + n);
  for (Index j = 0; j < n; ++j) {
    pattern.startVec(j);
    pattern.insertBackByOuterInnerUnordered(j, j) = 1;
    for (SparseMatrix::InnerIterator entry(matrix, j); entry; ++entry) {
      if (entry.row() != j) pattern.insertBackByOuterInnerUnordered(j, entry.row()) = 1;
    }
  }
  pattern.finalize();
  Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, Index> inverse;
  Eigen::internal::minimum_degree_ordering(pattern, inverse);
  SparseOrdering::Permutation order(n);
  for (int k = 0; k < n; ++k) order.indices()[inverse.indices()[k]] = k;
  return order;
}

// A row with one neighbour only adds to that one's pivot, which loses no digits, so it may stay.
void postpone_constraints(const SparseMatrix& matrix, Index constraints,
                          SparseOrdering::Permutation& order) {
  const Index n = matrix.rows();
  auto& places = order.indices();
  Vector keys = places.cast<double>();
  for (Index j = n - constraints; j < n; ++j) {
    if (matrix.col(j).nonZeros() <= 2) continue;
    for (SparseMatrix::InnerIterator entry(matrix, j); entry; ++entry)
      keys[j] = std::max(keys[j], places[entry.row()] + 0.5);
  }
  IndexVector rows = index_range(0, n);
  std::stable_sort(rows.begin(), rows.end(), [&](Index a, Index b) { return keys[a] < keys[b]; });
  for (int k = 0; k < n; ++k) places[rows[k]] = k;
}

}  // namespace

SparseOrdering::SparseOrdering(const SparseMatrix& matrix, double max_entries, Index constraints) {
  const Index n = matrix.rows();
  permutation = minimum_degree_order(matrix);
  if (constraints > 0) postpone_constraints(matrix, constraints, permutation);

  // Eigen's own analysis allocates the factor, so count first: row k of the factor holds the
  // elimination tree's paths from the entries of column k up to k.
  const SparseMatrix upper = permuted_upper(matrix, *this);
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
  for (const Index of_column : height) tallest_column = std::max(tallest_column, of_column);
}

// The matrix arrives ordered, so Eigen's own ordering step, with its copies, is passed over.
template <typename Scalar>
struct SparseCholesky<Scalar>::Factor
    : Eigen::SimplicialLDLT<Eigen::SparseMatrix<Scalar>, Eigen::Upper,
                            Eigen::NaturalOrdering<int>> {
  void compute_ordered(const Eigen::SparseMatrix<Scalar>& upper) {
    this->analyzePattern_preordered(upper, true);
    this->template factorize_preordered<true>(upper);
  }
  using Base = typename Factor::SimplicialLDLT;
  using Base::m_diag;
  using Base::m_matrix;
};

template <typename Scalar>
SparseCholesky<Scalar>::SparseCholesky(const SparseOrdering& ordering)
    : ordering_(ordering), factor_(std::make_unique<Factor>()) {}

template <typename Scalar>
SparseCholesky<Scalar>::~SparseCholesky() = default;

template <typename Scalar>
bool SparseCholesky<Scalar>::factor(const Eigen::SparseMatrix<Scalar>& matrix, double shift) {
  factor_->setShift(shift);
  factor_->compute_ordered(permuted_upper(matrix, ordering_));
  return negative_count() == 0;
}

template <typename Scalar>
void SparseCholesky<Scalar>::solve(VectorRef x) const {
  const auto& places = ordering_.permutation.indices();
  Eigen::Matrix<Scalar, Eigen::Dynamic, 1> permuted(x.size());
  for (Index i = 0; i < x.size(); ++i) permuted[places[i]] = x[i];
  factor_->matrixL().solveInPlace(permuted);
  for (Index i = 0; i < x.size(); ++i) permuted[i] /= factor_->m_diag[i];
  factor_->matrixU().solveInPlace(permuted);
  for (Index i = 0; i < x.size(); ++i) x[i] = static_cast<double>(permuted[places[i]]);
}

template <typename Scalar>
Index SparseCholesky<Scalar>::negative_count() const {
  const Index n = factor_->m_diag.size();
  if (factor_->info() != Eigen::Success) return n + 1;
  Index count = 0;
  for (Index j = 0; j < n; ++j)
    count += factor_->m_diag[j] > 0 ? 0 : factor_->m_diag[j] < 0 ? 1 : n + 1;
  return count;
}

template <typename Scalar>
Matrix SparseCholesky<Scalar>::negative_directions() const {
  const auto& places = ordering_.permutation.indices();
  const Index n = places.size();
  Matrix directions(n, negative_count());
  Eigen::Matrix<Scalar, Eigen::Dynamic, 1> permuted(n);
  for (Index j = 0, k = 0; j < n; ++j) {
    if (factor_->m_diag[j] > 0) continue;
    permuted.setZero();
    permuted[j] = 1;
    factor_->matrixU().solveInPlace(permuted);
    for (Index i = 0; i < n; ++i) directions(i, k) = static_cast<double>(permuted[places[i]]);
    ++k;
  }
  return directions;
}

template <typename Scalar>
double SparseCholesky<Scalar>::size_of_terms() const {
  Vector terms = Vector::Zero(factor_->m_diag.size());
  for (Index j = 0; j < terms.size(); ++j) {
    const Scalar pivot = std::abs(factor_->m_diag[j]);
    terms[j] += static_cast<double>(pivot);
    using Entry = typename Eigen::SparseMatrix<Scalar>::InnerIterator;
    for (Entry entry(factor_->m_matrix, j); entry; ++entry) {
      terms[entry.row()] += static_cast<double>(pivot * entry.value() * entry.value());
    }
  }
  return terms.maxCoeff();
}

template class SparseCholesky<double>;
template class SparseCholesky<long double>;

}  // namespace iqp
