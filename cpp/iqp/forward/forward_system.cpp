#include "iqp/forward/forward_system.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

void ForwardSystem::add_curvature(VectorView y, VectorRef out) const {
  if (is_diagonal_) {
    out += G_.diagonal().cwiseProduct(y);
  } else {
    lapack::gemv(Op::kPlain, 1, G_, y, 1, out);
  }
}

void ForwardSystem::divide(bool is_transposed, MatrixRef rows) const {
  if (!has_diagonal_factor_)
    return lapack::trsm_right(is_transposed ? Op::kTransposed : Op::kPlain, factor_, rows);
  for (Index j = 0; j < rows.cols(); ++j) rows.col(j) /= factor_(j);
}

// Proximal terms take a singular G and dependent rows. They change the step and not the answer.
bool ForwardSystem::factor(MatrixView rows, const Vector& weights) {
  constexpr double kProximal = 1e-12, kFixedWeight = 1e40, kMostFolded = 1e3;
  const Index n = rows.rows(), m = rows.cols();
  weights_ = weights.cwiseMin(kFixedWeight);
  firm_.clear();
  Matrix folded(n, m > n ? m : 0);
  Index folded_count = 0;
  for (Index i = 0; i < m; ++i) {
    double& weight = weights_[n + i];
    if (weight > (m > n ? kMostFolded : 0)) {
      firm_.push_back(i);
      weight = 0;
    } else if (weight > 0) {
      folded.col(folded_count++) = std::sqrt(weight) * rows.col(i);
    }
  }
  has_diagonal_factor_ = is_diagonal_ && folded_count == 0;
  if (has_diagonal_factor_) {
    factor_ = (G_.diagonal().cwiseMax(0).array() + weights_.head(n).array() + kProximal).sqrt();
  } else {
    factor_ = G_;
    factor_.diagonal().array() += weights_.head(n).array() + kProximal;
    if (folded_count > 0) lapack::syrk(Op::kPlain, folded.leftCols(folded_count), 1, factor_);
    if (!lapack::cholesky(factor_)) return false;
  }

  const Index firm = firm_.size();
  turned_.resize(firm, n);
  schur_.resize(firm, firm);
  if (firm == 0) return true;
  for (Index k = 0; k < firm; ++k) turned_.row(k) = rows.col(firm_[k]);
  divide(true, turned_);
  lapack::syrk(Op::kPlain, turned_, 0, schur_);
  // A row may have no variable left that is free.
  for (Index k = 0; k < firm; ++k) schur_(k, k) += 1 / weights[n + firm_[k]] + 1e-15;
  return cholesky_with_ridge(schur_);
}

void ForwardSystem::solve(MatrixView rows, Vector& top, Vector& targets) const {
  const Index n = rows.rows(), m = rows.cols(), firm = firm_.size();
  const auto divide_top = [&](Op op) {
    if (has_diagonal_factor_) {
      top.array() /= factor_.col(0).array();
    } else {
      lapack::trsv(op, factor_, top);
    }
  };
  Vector steps = weights_.cwiseProduct(targets), firm_steps(firm);
  top += steps.head(n);
  if (firm < m) lapack::gemv(Op::kPlain, 1, rows, steps.tail(m), 1, top);
  divide_top(Op::kPlain);
  if (firm > 0) {
    for (Index k = 0; k < firm; ++k) firm_steps[k] = targets[n + firm_[k]];
    lapack::gemv(Op::kPlain, -1, turned_, top, 1, firm_steps);
    lapack::cholesky_solve(schur_, firm_steps);
    lapack::gemv(Op::kTransposed, 1, turned_, firm_steps, 1, top);
  }
  divide_top(Op::kTransposed);
  targets.head(n) -= top;
  if (firm < m) lapack::gemv(Op::kTransposed, -1, rows, top, 1, targets.tail(m));
  targets.array() *= weights_.array();
  for (Index k = 0; k < firm; ++k) targets[n + firm_[k]] = firm_steps[k];
}

Matrix ForwardSystem::sensitivity() const {
  const Index n = G_.rows();
  Matrix lower = Matrix::Zero(n, n);
  if (has_diagonal_factor_) {
    lower.diagonal() = factor_.col(0).cwiseAbs2().cwiseInverse();
  } else {
    lower = factor_;
    lapack::cholesky_inverse(lower);
  }
  if (!firm_.empty()) {
    Matrix held = turned_;
    divide(false, held);
    held.transposeInPlace();
    lapack::trsm_right(Op::kTransposed, schur_, held);
    lapack::syrk(Op::kPlain, held, 1, lower, -1);
  }
  return lower.selfadjointView<Eigen::Lower>();
}

}  // namespace iqp
