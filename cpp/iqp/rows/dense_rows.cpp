#include "iqp/rows/dense_rows.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {
namespace {

using lapack::Op;

// A row this much softer than its Schur diagonal barely bends the step; CGS makes up for it.
constexpr double kNegligible = 100;
// Below this many flops a factor is cheaper than the CGS iterations that dropping rows adds.
constexpr double kCheapFactor = 1e7;
constexpr Index kPanel = 512;

}  // namespace

void DenseRows::multiply(VectorView z, VectorRef out) const {
  lapack::gemv(Op::kTransposed, 1, normals_, z, 0, out);
}

void DenseRows::add_transposed(double alpha, VectorView multipliers, VectorRef out) const {
  lapack::gemv(Op::kPlain, alpha, normals_, multipliers, 1, out);
}

void DenseRows::schur_diagonal(VectorView W, VectorRef out) const {
  for (Index i = 0; i < count(); ++i) out[i] = normals_.col(i).cwiseAbs2().dot(W);
}

// The Schur form is the more accurate, so it stays in use until it costs clearly more.
bool DenseRows::too_many_for_schur(Index rows) const { return rows > 2 * normals_.rows() + 100; }

// The n×n form divides by the softness, and loses as many digits of W⁻¹.
double DenseRows::regularization() const {
  if (uses_qr_) return 1e-17;
  return too_many_for_schur(count()) ? 1e-10 : Rows::regularization();
}

void DenseRows::raise_precision() { uses_qr_ = !too_many_for_schur(count()); }

bool DenseRows::factor(VectorView W, VectorView softness) {
  W_ = W;
  softness_ = softness;
  const double n = normals_.rows(), p = count();
  const bool keep_all = n * p * std::min(n, p) < kCheapFactor && !too_many_for_schur(count());
  Vector stiffness(count());
  schur_diagonal(W, stiffness);
  firm_.clear();
  for (Index i = 0; i < count(); ++i) {
    if (keep_all || softness[i] < kNegligible * std::max(1.0, p / n) * stiffness[i]) {
      firm_.push_back(i);
    }
  }
  uses_schur_ = !too_many_for_schur(firm_.size());
  if (uses_qr_) return factor_by_qr();
  if (uses_schur_) {
    form_schur_complement();
  } else {
    form_normal_matrix();
  }
  return lapack::cholesky(factor_);
}

// A·W·Aᵀ + diag(softness), a panel of variables at a time so that A is not copied whole.
void DenseRows::form_schur_complement() {
  const Index n = normals_.rows(), firm = firm_.size();
  const Vector root = W_.cwiseSqrt();
  if (factor_.rows() != firm) factor_ = large_matrix(firm, firm);
  panel_.resize(std::min(kPanel, n), firm);
  for (Index start = 0; start < n; start += kPanel) {
    const Index height = std::min(kPanel, n - start);
    for (Index k = 0; k < firm; ++k) {
      panel_.col(k).head(height) =
          normals_.col(firm_[k]).segment(start, height).cwiseProduct(root.segment(start, height));
    }
    lapack::syrk(Op::kTransposed, panel_.topRows(height), start > 0, factor_);
  }
  for (Index k = 0; k < firm; ++k) factor_(k, k) += softness_[firm_[k]];
}

bool DenseRows::factor_by_qr() {
  const Index n = normals_.rows(), firm = firm_.size();
  Matrix stacked = Matrix::Zero(n + firm, firm);
  for (Index k = 0; k < firm; ++k) {
    stacked.col(k).head(n) = normals_.col(firm_[k]).cwiseProduct(W_.cwiseSqrt());
    stacked(n + k, k) = std::sqrt(softness_[firm_[k]]);
  }
  factor_ = lapack::gram_factor(stacked);
  return factor_.diagonal().allFinite();
}

// W⁻¹ + Aᵀ·diag(softness)⁻¹·A, whose cost is linear in the number of rows.
void DenseRows::form_normal_matrix() {
  const Index n = normals_.rows(), firm = firm_.size();
  if (factor_.rows() != n) factor_ = large_matrix(n, n);
  panel_.resize(n, std::min(kPanel, firm));
  for (Index start = 0; start < firm; start += kPanel) {
    const Index width = std::min(kPanel, firm - start);
    for (Index k = 0; k < width; ++k) {
      const Index row = firm_[start + k];
      panel_.col(k) = normals_.col(row) * (1 / std::sqrt(softness_[row]));
    }
    lapack::syrk(Op::kPlain, panel_.leftCols(width), start > 0, factor_);
  }
  factor_.diagonal() += W_.cwiseInverse();
}

void DenseRows::solve(VectorRef top, VectorRef bottom) const {
  // Rows outside the Schur factor are eliminated: multiplier = (a·step − bottom)/softness.
  Vector multipliers = -bottom.cwiseQuotient(softness_), slopes(count());
  const Index firm = uses_schur_ ? firm_.size() : 0;
  for (Index k = 0; k < firm; ++k) multipliers[firm_[k]] = 0;
  if (firm < count()) add_transposed(-1, multipliers, top);

  Vector firm_multipliers(firm);
  if (uses_schur_) {
    multiply(W_.cwiseProduct(top), slopes);
    for (Index k = 0; k < firm; ++k) firm_multipliers[k] = slopes[firm_[k]] - bottom[firm_[k]];
    lapack::cholesky_solve(factor_, firm_multipliers);
    multipliers.setZero();
    for (Index k = 0; k < firm; ++k) multipliers[firm_[k]] = firm_multipliers[k];
    add_transposed(-1, multipliers, top);
    top.array() *= W_.array();
  } else {
    lapack::cholesky_solve(factor_, top);
  }

  if (firm < count()) {
    multiply(top, slopes);
    bottom = (slopes - bottom).cwiseQuotient(softness_);
  }
  for (Index k = 0; k < firm; ++k) bottom[firm_[k]] = firm_multipliers[k];
}

}  // namespace iqp
