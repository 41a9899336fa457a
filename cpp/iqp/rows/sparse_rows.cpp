#include "iqp/rows/sparse_rows.hpp"

#include "iqp/linalg/conjugate_gradient.hpp"

namespace iqp {
namespace {

// A factor is used while it costs less than this, or than a conjugate gradient solve.
constexpr double kAffordableFlops = 5e8;
constexpr double kFlopsPerNonzero = 2000;
constexpr double kMaxEntries = 2e7;

}  // namespace

SparseRows::SparseRows(const SparseMatrix& normals)
    : normals_(normals), transposed_(normals.transpose()) {
  const double budget = kAffordableFlops + kFlopsPerNonzero * normals_.nonZeros();
  double pairs = 0;  // a variable that many rows share makes the Schur complement dense
  for (Index j = 0; j < transposed_.cols(); ++j) {
    const double sharing = transposed_.col(j).nonZeros();
    pairs += sharing * sharing;
  }
  if (pairs > budget || std::min<double>(pairs, count() * count()) > kMaxEntries) return;
  W_.setOnes(normals_.rows());
  softness_.setOnes(count());
  ordering_.emplace(schur_complement(), kMaxEntries);
  if (ordering_->entries <= kMaxEntries && ordering_->flops <= budget)
    cholesky_.emplace(*ordering_);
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
double SparseRows::regularization() const { return cholesky_ ? Rows::regularization() : 1e-8; }

SparseMatrix SparseRows::schur_complement() const {
  const SparseMatrix weighted = W_.asDiagonal() * normals_;
  SparseMatrix schur = transposed_ * weighted;
  schur += SparseMatrix(softness_.asDiagonal());
  return schur;
}

bool SparseRows::factor(VectorView W, VectorView softness) {
  W_ = W;
  softness_ = softness;
  if (cholesky_) return cholesky_->factor(schur_complement(), 0);
  diagonal_.resize(count());
  schur_diagonal(W_, diagonal_);
  diagonal_ += softness_;
  return true;
}

void SparseRows::solve(VectorRef top, VectorRef bottom) const {
  Vector step = W_.cwiseProduct(top);
  bottom = normals_.transpose() * step - bottom;
  if (cholesky_) {
    cholesky_->solve(bottom);
  } else {
    // Start from the diagonal solution: very soft rows have huge right-hand sides.
    const auto apply = [&](const Vector& multipliers, Vector& out) {
      step.noalias() = normals_ * multipliers;
      step.array() *= W_.array();
      out = normals_.transpose() * step + softness_.cwiseProduct(multipliers);
    };
    const Vector start = bottom.cwiseQuotient(diagonal_);
    Vector product(count());
    apply(start, product);
    bottom -= product;
    conjugate_gradient(apply, diagonal_, bottom);
    bottom += start;
  }
  add_transposed(-1, bottom, top);
  top.array() *= W_.array();
}

}  // namespace iqp
