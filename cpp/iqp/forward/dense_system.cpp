#include "iqp/forward/dense_system.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

void DenseSystem::load(Index k) {
  k_ = k;
  cost = costs_.col(k);
  lower = sets_.lower.col(k);
  upper = sets_.upper.col(k);
}

void DenseSystem::row_values(VectorView y, VectorRef out) const {
  lapack::gemv(Op::kTransposed, 1, sets_.rows_of(k_), y, 0, out);
}

void DenseSystem::add_forces(VectorView y, VectorView u, VectorRef out) const {
  if (is_diagonal_) {
    out += G_.diagonal().cwiseProduct(y);
  } else {
    lapack::gemv(Op::kPlain, 1, G_, y, 1, out);
  }
  lapack::gemv(Op::kPlain, -1, sets_.rows_of(k_), u, 1, out);
}

void DenseSystem::divide(bool is_transposed, MatrixRef rows) const {
  if (!has_diagonal_factor_)
    return lapack::trsm_right(is_transposed ? Op::kTransposed : Op::kPlain, factor_, rows);
  for (Index j = 0; j < rows.cols(); ++j) rows.col(j) /= factor_(j);
}

// Proximal terms take a singular G and dependent rows. They change the step and not the answer.
bool DenseSystem::factor(const Vector& weights) {
  constexpr double kProximal = 1e-12, kFixedWeight = 1e40, kMostFolded = 1e3;
  const MatrixView rows = sets_.rows_of(k_);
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

void DenseSystem::solve(Vector& top, Vector& targets) const {
  const MatrixView rows = sets_.rows_of(k_);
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

Matrix DenseSystem::sensitivity() const {
  const Index n = G_.rows();
  Matrix inverse = Matrix::Zero(n, n);
  if (has_diagonal_factor_) {
    inverse.diagonal() = factor_.col(0).cwiseAbs2().cwiseInverse();
  } else {
    inverse = factor_;
    lapack::cholesky_inverse(inverse);
  }
  if (!firm_.empty()) {
    Matrix held = turned_;
    divide(false, held);
    held.transposeInPlace();
    lapack::trsm_right(Op::kTransposed, schur_, held);
    lapack::syrk(Op::kPlain, held, 1, inverse, -1);
  }
  return inverse.selfadjointView<Eigen::Lower>();
}

PathPoints solve_forward(const Matrix& G, MatrixView costs, const Polyhedra& sets, int threads) {
  PathPoints found(sets.size(), sets.row_count(), sets.count());
  follow_all([&] { return std::make_unique<DenseSystem>(G, costs, sets); }, 0, false, HUGE_VAL,
             {threads}, found);
  return found;
}

}  // namespace iqp
