#include "iqp/inverse_qp/rows/sparse_rows.hpp"

#include "iqp/linalg/conjugate_gradient.hpp"

namespace iqp {
namespace {

// A factor is used while it costs less than this, or than a conjugate gradient solve.
constexpr double kAffordableFlops = 5e8;
constexpr double kFlopsPerNonzero = 2000;
constexpr double kMaxEntries = 4e7;
constexpr double kMostFlops = 5e10;
constexpr double kExtendedSlowdown = 5;

}  // namespace

SparseRows::SparseRows(const SparseMatrix& normals, const Stopwatch& clock, double most_entries)
    : clock_(clock), normals_(normals), transposed_(normals.transpose()) {
  const double budget = kAffordableFlops + kFlopsPerNonzero * normals_.nonZeros();
  double pairs = 0;  // a variable that many rows share makes the Schur complement dense
  for (Index j = 0; j < transposed_.cols(); ++j) {
    const double sharing = transposed_.col(j).nonZeros();
    pairs += sharing * sharing;
  }
  if (pairs > budget || std::min({pairs, 1.0 * count() * count(), most_entries}) > kMaxEntries)
    return;
  W_.setOnes(normals_.rows());
  dual_diagonal_.setOnes(count());
  ordering_.emplace(schur_complement<double>(), kMaxEntries);
  if (ordering_->entries > kMaxEntries || ordering_->flops > kMostFlops) {
    ordering_.reset();
  } else if (ordering_->flops <= budget) {
    cholesky_.emplace(*ordering_);
  }
}

void SparseRows::multiply(VectorView z, VectorRef out) const {
  out.noalias() = normals_.transpose() * z;
}

void SparseRows::add_transposed(double alpha, VectorView multipliers, VectorRef out) const {
  out.noalias() += normals_ * (alpha * multipliers);
}

void SparseRows::schur_diagonal(VectorView W, VectorRef out) const {
  out.noalias() = normals_.cwiseAbs2().transpose() * W;
}

// Conjugate gradients cannot resolve dependent rows as finely as a factor does.
double SparseRows::regularization() const {
  if (extended_) return 500 * std::numeric_limits<long double>::epsilon();
  constexpr double kForIterations = 1e-8;  // conjugate gradients need more than a factor does
  return cholesky_ || needs_refactoring() ? Rows::regularization() : kForIterations;
}

// The Schur complement squares the condition number of a long chain of rows.
void SparseRows::raise_precision() {
  if (!cholesky_ || kExtendedSlowdown * ordering_->flops > kMostFlops) return;
  cholesky_.reset();
  extended_.emplace(*ordering_);
}

// A·W·Aᵀ + diag(dual_diagonal), with each column's entries in no order.
template <typename Scalar>
Eigen::SparseMatrix<Scalar> SparseRows::schur_complement() const {
  Eigen::SparseMatrix<Scalar> schur(count(), count());
  std::vector<Index> place(count(), -1);
  for (Index row = 0; row < count(); ++row) {
    schur.startVec(row);
    const Index first = place[row] = schur.data().size();
    schur.insertBackByOuterInnerUnordered(row, row) = dual_diagonal_[row];
    for (SparseMatrix::InnerIterator entry_of_row(normals_, row); entry_of_row; ++entry_of_row) {
      const Scalar weighted = static_cast<Scalar>(entry_of_row.value()) * W_[entry_of_row.row()];
      for (SparseMatrix::InnerIterator other(transposed_, entry_of_row.row()); other; ++other) {
        if (place[other.row()] < first) {
          place[other.row()] = schur.data().size();
          schur.insertBackByOuterInnerUnordered(row, other.row());
        }
        schur.valuePtr()[place[other.row()]] += weighted * other.value();
      }
    }
  }
  schur.finalize();
  return schur;
}

bool SparseRows::factor(VectorView W, VectorView dual_diagonal) {
  W_ = W;
  dual_diagonal_ = dual_diagonal;
  if (extended_) {
    clock_.require(kExtendedSlowdown * ordering_->seconds());
    return extended_->factor(schur_complement<long double>(), 0);
  }
  if (needs_refactoring()) cholesky_.emplace(*ordering_);
  if (cholesky_) {
    clock_.require(ordering_->seconds());
    return cholesky_->factor(schur_complement<double>(), 0);
  }
  diagonal_.resize(count());
  schur_diagonal(W_, diagonal_);
  diagonal_ += dual_diagonal_;
  return true;
}

void SparseRows::solve_iteratively(VectorRef multipliers) const {
  constexpr int kIterationsBeforeFactoring = 300, kMostIterations = 2000;
  Vector step(W_.size());
  const auto apply = [&](const Vector& in) {
    clock_.require();
    step.setZero();
    add_transposed(1, in, step);
    step.array() *= W_.array();
    Vector image(count());
    multiply(step, image);
    return image += dual_diagonal_.cwiseProduct(in);
  };
  // Start from the diagonal solution, as rows with a large dual diagonal have huge right-hand
  // sides.
  const Vector start = multipliers.cwiseQuotient(diagonal_);
  multipliers -= apply(start);
  const int limit = ordering_ ? kIterationsBeforeFactoring : kMostIterations;
  if (!solve_by_products(apply, diagonal_, multipliers, limit)) iteration_failed_ = true;
  multipliers += start;
}

void SparseRows::solve(VectorRef top, VectorRef bottom) const {
  Vector row_values(count());
  multiply(W_.cwiseProduct(top), row_values);
  bottom = row_values - bottom;
  if (extended_) {
    extended_->solve(bottom);
  } else if (cholesky_) {
    cholesky_->solve(bottom);
  } else {
    solve_iteratively(bottom);
  }
  add_transposed(-1, bottom, top);
  top.array() *= W_.array();
}

}  // namespace iqp
