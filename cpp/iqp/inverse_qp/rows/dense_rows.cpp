#include "iqp/inverse_qp/rows/dense_rows.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

using lapack::Op;

// A row whose dual diagonal is this many times its Schur diagonal barely changes the step, and
// stays out of the factor.
constexpr double kNegligible = 100;
// Below this many flops a factor is cheaper than the CGS iterations that dropping rows adds.
constexpr double kCheapFactor = 1e7;
constexpr Index kRowsPerPanel = 512;

}  // namespace

void DenseRows::multiply(VectorView z, VectorRef out) const {
  lapack::gemv(Op::kTransposed, 1, normals_, z, 0, out);
}

void DenseRows::add_transposed(double alpha, VectorView multipliers, VectorRef out) const {
  lapack::gemv(Op::kPlain, alpha, normals_, multipliers, 1, out);
}

void DenseRows::schur_diagonal(VectorView W, VectorRef out) const {
  if (last_W_.size() == 0 || last_W_ != W) {
    last_W_ = W;
    last_diagonal_.resize(count());
    for (Index i = 0; i < count(); ++i) last_diagonal_[i] = normals_.col(i).cwiseAbs2().dot(W);
  }
  out = last_diagonal_;
}

// The Schur form is the more accurate, so it stays in use until it costs clearly more.
bool DenseRows::too_many_for_schur(Index rows) const { return rows > 2 * normals_.rows() + 100; }

// The n×n form divides by the dual diagonal, and loses as many digits of W⁻¹.
double DenseRows::regularization() const {
  constexpr double kForQr = 1e-17;  // which does not square the condition number
  if (uses_qr_) return kForQr;
  constexpr double kForNormalEquations = 1e-10;  // whose weights span more digits
  return too_many_for_schur(count()) ? kForNormalEquations : Rows::regularization();
}

void DenseRows::raise_precision() { uses_qr_ = !too_many_for_schur(count()); }

bool DenseRows::factor(VectorView W, VectorView dual_diagonal) {
  const Vector last_root = std::exchange(root_W_, W.cwiseSqrt());
  dual_diagonal_ = dual_diagonal;
  const double n = normals_.rows(), p = count();
  const bool keep_all =
      is_exact_ || (n * p * std::min(n, p) < kCheapFactor && !too_many_for_schur(count()));
  Vector schur(count());
  schur_diagonal(W, schur);
  const std::vector<Index> last_kept = std::exchange(kept_, {});
  for (Index i = 0; i < count(); ++i) {
    if (keep_all || dual_diagonal[i] < kNegligible * std::max(1.0, p / n) * schur[i]) {
      kept_.push_back(i);
    }
  }
  uses_schur_ = !too_many_for_schur(kept_.size());
  if (!uses_schur_) {
    gram_rows_.clear();
    form_normal_matrix();
    return lapack::cholesky(factor_);
  }
  const bool has_same_weights = last_root.size() > 0 && last_root == root_W_;
  if (!has_same_weights || kept_ != last_kept) scale_kept_rows();
  if (uses_qr_) return factor_by_qr();
  form_schur_complement(has_same_weights);
  for (Index k = 0; k < factor_.rows(); ++k) factor_(k, k) += dual_diagonal_[kept_[k]];
  return lapack::cholesky(factor_);
}

// Reuses the storage: the order changes with most steps, and fresh pages cost a product with A.
void DenseRows::resize_factor(Index order) {
  if (storage_.rows() < order) storage_ = large_matrix(order, order);
  new (&factor_) Eigen::Map<Matrix>(storage_.data(), order, order);
}

bool DenseRows::prefers_same_weights() const {
  constexpr Index kManyRows = 50;
  return uses_schur_ && has_cheap_top_solve() && count() >= kManyRows;
}

void DenseRows::form_schur_complement(bool has_same_weights) {
  const Index kept = kept_.size();
  resize_factor(kept);
  if (!has_same_weights || !prefers_same_weights() ||
      !std::includes(gram_rows_.begin(), gram_rows_.end(), kept_.begin(), kept_.end())) {
    lapack::syrk(Op::kTransposed, scaled_.leftCols(kept), 0, factor_);
    if (!prefers_same_weights()) return;
    if (gram_.rows() < kept) gram_ = large_matrix(kept, kept);
    copy_lower(factor_, gram_.topLeftCorner(kept, kept));
    gram_rows_ = kept_;
    return;
  }
  std::vector<Index> places(kept);
  for (Index k = 0, place = 0; k < kept; places[k++] = place) {
    while (gram_rows_[place] != kept_[k]) ++place;
  }
  for (Index j = 0; j < kept; ++j) {
    for (Index i = j; i < kept; ++i) factor_(i, j) = gram_(places[i], places[j]);
  }
}

void DenseRows::scale_kept_rows() {
  const Index kept = kept_.size();
  if (scaled_.cols() < kept || scaled_.rows() == 0) scaled_ = large_matrix(normals_.rows(), kept);
  for (Index k = 0; k < kept; ++k) scaled_.col(k) = normals_.col(kept_[k]).cwiseProduct(root_W_);
}

bool DenseRows::factor_by_qr() {
  const Index n = normals_.rows(), kept = kept_.size();
  Matrix stacked = Matrix::Zero(n + kept, kept);
  for (Index k = 0; k < kept; ++k) {
    stacked.col(k).head(n) = scaled_.col(k);
    stacked(n + k, k) = std::sqrt(dual_diagonal_[kept_[k]]);
  }
  resize_factor(kept);
  factor_ = lapack::gram_factor(stacked);
  return factor_.diagonal().allFinite();
}

// W⁻¹ + Aᵀ·diag(dual_diagonal)⁻¹·A, whose cost is linear in the number of rows.
void DenseRows::form_normal_matrix() {
  const Index n = normals_.rows(), kept = kept_.size();
  resize_factor(n);
  Matrix panel(n, std::min(kRowsPerPanel, kept));
  for (Index start = 0; start < kept; start += kRowsPerPanel) {
    const Index width = std::min(kRowsPerPanel, kept - start);
    for (Index k = 0; k < width; ++k) {
      const Index row = kept_[start + k];
      panel.col(k) = normals_.col(row) * (1 / std::sqrt(dual_diagonal_[row]));
    }
    lapack::syrk(Op::kPlain, panel.leftCols(width), start > 0, factor_);
  }
  factor_.diagonal() += root_W_.cwiseAbs2().cwiseInverse();
}

void DenseRows::solve_kept(VectorRef top, Vector& bottom) const {
  const auto scaled = scaled_.leftCols(bottom.size());
  top.array() *= root_W_.array();
  lapack::gemv(Op::kTransposed, 1, scaled, top, -1, bottom);
  lapack::cholesky_solve(factor_, bottom);
  lapack::gemv(Op::kPlain, -1, scaled, bottom, 1, top);
  top.array() *= root_W_.array();
}

bool DenseRows::has_cheap_top_solve() const {
  constexpr Index kCostlyProduct = 50000;
  return !uses_qr_ && normals_.size() >= kCostlyProduct;
}

void DenseRows::solve_top(VectorRef top) const {
  if (!uses_schur_) return lapack::cholesky_solve(factor_, top);
  Vector bottom = Vector::Zero(kept_.size());
  solve_kept(top, bottom);
}

void DenseRows::solve(VectorRef top, VectorRef bottom) const {
  // Rows outside the Schur factor are eliminated: multiplier = (a·step − bottom)/dual diagonal.
  Vector multipliers = -bottom.cwiseQuotient(dual_diagonal_), row_values(count());
  const Index kept = uses_schur_ ? kept_.size() : 0;
  for (Index k = 0; k < kept; ++k) multipliers[kept_[k]] = 0;
  if (kept < count()) add_transposed(-1, multipliers, top);

  Vector kept_multipliers(kept);
  if (uses_schur_) {
    for (Index k = 0; k < kept; ++k) kept_multipliers[k] = bottom[kept_[k]];
    solve_kept(top, kept_multipliers);
  } else {
    lapack::cholesky_solve(factor_, top);
  }

  if (kept < count()) {
    multiply(top, row_values);
    bottom = (row_values - bottom).cwiseQuotient(dual_diagonal_);
  }
  for (Index k = 0; k < kept; ++k) bottom[kept_[k]] = kept_multipliers[k];
}

}  // namespace iqp
