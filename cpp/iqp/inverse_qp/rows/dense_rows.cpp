#include "iqp/inverse_qp/rows/dense_rows.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

using lapack::Op;

// A row this much softer than its Schur diagonal barely bends the step; CGS makes up for it.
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

// The n×n form divides by the softness, and loses as many digits of W⁻¹.
double DenseRows::regularization() const {
  constexpr double kForQr = 1e-17;  // which does not square the condition number
  if (uses_qr_) return kForQr;
  constexpr double kForNormalEquations = 1e-10;  // whose weights span more digits
  return too_many_for_schur(count()) ? kForNormalEquations : Rows::regularization();
}

void DenseRows::raise_precision() { uses_qr_ = !too_many_for_schur(count()); }

bool DenseRows::factor(VectorView W, VectorView softness) {
  const Vector last_root = std::exchange(root_W_, W.cwiseSqrt());
  softness_ = softness;
  const double n = normals_.rows(), p = count();
  const bool keep_all =
      is_exact_ || (n * p * std::min(n, p) < kCheapFactor && !too_many_for_schur(count()));
  Vector stiffness(count());
  schur_diagonal(W, stiffness);
  const std::vector<Index> last_firm = std::exchange(firm_, {});
  for (Index i = 0; i < count(); ++i) {
    if (keep_all || softness[i] < kNegligible * std::max(1.0, p / n) * stiffness[i]) {
      firm_.push_back(i);
    }
  }
  uses_schur_ = !too_many_for_schur(firm_.size());
  if (!uses_schur_) {
    gram_rows_.clear();
    form_normal_matrix();
    return lapack::cholesky(factor_);
  }
  const bool has_same_weights = last_root.size() > 0 && last_root == root_W_;
  if (!has_same_weights || firm_ != last_firm) scale_firm_rows();
  if (uses_qr_) return factor_by_qr();
  form_schur_complement(has_same_weights);
  for (Index k = 0; k < factor_.rows(); ++k) factor_(k, k) += softness_[firm_[k]];
  return lapack::cholesky(factor_);
}

// The order changes with most steps, and fresh pages cost as much as a product with A.
void DenseRows::resize_factor(Index order) {
  if (storage_.rows() < order) storage_ = large_matrix(order, order);
  new (&factor_) Eigen::Map<Matrix>(storage_.data(), order, order);
}

bool DenseRows::prefers_same_weights() const {
  constexpr Index kManyRows = 50;
  return uses_schur_ && has_quick_solve() && count() >= kManyRows;
}

void DenseRows::form_schur_complement(bool has_same_weights) {
  const Index firm = firm_.size();
  resize_factor(firm);
  if (!has_same_weights || !prefers_same_weights() ||
      !std::includes(gram_rows_.begin(), gram_rows_.end(), firm_.begin(), firm_.end())) {
    lapack::syrk(Op::kTransposed, scaled_.leftCols(firm), 0, factor_);
    if (!prefers_same_weights()) return;
    if (gram_.rows() < firm) gram_ = large_matrix(firm, firm);
    copy_lower(factor_, gram_.topLeftCorner(firm, firm));
    gram_rows_ = firm_;
    return;
  }
  std::vector<Index> places(firm);
  for (Index k = 0, place = 0; k < firm; places[k++] = place) {
    while (gram_rows_[place] != firm_[k]) ++place;
  }
  for (Index j = 0; j < firm; ++j) {
    for (Index i = j; i < firm; ++i) factor_(i, j) = gram_(places[i], places[j]);
  }
}

void DenseRows::scale_firm_rows() {
  const Index firm = firm_.size();
  if (scaled_.cols() < firm || scaled_.rows() == 0) scaled_ = large_matrix(normals_.rows(), firm);
  for (Index k = 0; k < firm; ++k) scaled_.col(k) = normals_.col(firm_[k]).cwiseProduct(root_W_);
}

bool DenseRows::factor_by_qr() {
  const Index n = normals_.rows(), firm = firm_.size();
  Matrix stacked = Matrix::Zero(n + firm, firm);
  for (Index k = 0; k < firm; ++k) {
    stacked.col(k).head(n) = scaled_.col(k);
    stacked(n + k, k) = std::sqrt(softness_[firm_[k]]);
  }
  resize_factor(firm);
  factor_ = lapack::gram_factor(stacked);
  return factor_.diagonal().allFinite();
}

// W⁻¹ + Aᵀ·diag(softness)⁻¹·A, whose cost is linear in the number of rows.
void DenseRows::form_normal_matrix() {
  const Index n = normals_.rows(), firm = firm_.size();
  resize_factor(n);
  Matrix panel(n, std::min(kRowsPerPanel, firm));
  for (Index start = 0; start < firm; start += kRowsPerPanel) {
    const Index width = std::min(kRowsPerPanel, firm - start);
    for (Index k = 0; k < width; ++k) {
      const Index row = firm_[start + k];
      panel.col(k) = normals_.col(row) * (1 / std::sqrt(softness_[row]));
    }
    lapack::syrk(Op::kPlain, panel.leftCols(width), start > 0, factor_);
  }
  factor_.diagonal() += root_W_.cwiseAbs2().cwiseInverse();
}

void DenseRows::solve_firm(VectorRef top, Vector& bottom) const {
  const auto scaled = scaled_.leftCols(bottom.size());
  top.array() *= root_W_.array();
  lapack::gemv(Op::kTransposed, 1, scaled, top, -1, bottom);
  lapack::cholesky_solve(factor_, bottom);
  lapack::gemv(Op::kPlain, -1, scaled, bottom, 1, top);
  top.array() *= root_W_.array();
}

bool DenseRows::has_quick_solve() const {
  constexpr Index kCostlyProduct = 50000;
  return !uses_qr_ && normals_.size() >= kCostlyProduct;
}

void DenseRows::quick_solve(VectorRef top) const {
  if (!uses_schur_) return lapack::cholesky_solve(factor_, top);
  Vector bottom = Vector::Zero(firm_.size());
  solve_firm(top, bottom);
}

void DenseRows::solve(VectorRef top, VectorRef bottom) const {
  // Rows outside the Schur factor are eliminated: multiplier = (a·step − bottom)/softness.
  Vector multipliers = -bottom.cwiseQuotient(softness_), slopes(count());
  const Index firm = uses_schur_ ? firm_.size() : 0;
  for (Index k = 0; k < firm; ++k) multipliers[firm_[k]] = 0;
  if (firm < count()) add_transposed(-1, multipliers, top);

  Vector firm_multipliers(firm);
  if (uses_schur_) {
    for (Index k = 0; k < firm; ++k) firm_multipliers[k] = bottom[firm_[k]];
    solve_firm(top, firm_multipliers);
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
