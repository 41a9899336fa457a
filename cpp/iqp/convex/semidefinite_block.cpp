#include "iqp/convex/semidefinite_block.hpp"

#include <cmath>

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;
using lapack::squared;

SemidefiniteBlock::SemidefiniteBlock(Matrix slack, double product)
    : root_(Matrix::Identity(slack.rows(), slack.rows())), inverse_root_(root_) {
  Matrix factor = slack, half = root_;
  lapack::cholesky(factor);
  lapack::trsm_right(Op::kTransposed, factor, half);
  rescale(std::move(slack), product * squared(half));
  joint_step_ = slack_step_ = Matrix::Zero(count(), count());
}

// With the scaled slack L·Lᵀ and Lᵀ·(scaled multiplier)·L = Q·Λ²·Qᵀ, R gains the factor L·Q·Λ^−½.
void SemidefiniteBlock::rescale(Matrix scaled_slack, const Matrix& scaled_multiplier) {
  Matrix& factor = scaled_slack;
  if (!(scaled_multiplier.allFinite() && lapack::cholesky(factor))) throw LostDefiniteness();
  factor.triangularView<Eigen::StrictlyUpper>().setZero();
  Matrix vectors = symmetric_congruent(Op::kTransposed, factor, scaled_multiplier);
  if (!vectors.allFinite()) throw LostDefiniteness();
  values_ = eigendecompose(vectors).cwiseSqrt();
  if (!(values_[0] > 0)) throw LostDefiniteness();
  const Vector roots = values_.cwiseSqrt();
  const Matrix slack_half = lapack::product(
      Op::kPlain, Op::kPlain, lapack::product(Op::kPlain, Op::kPlain, root_, factor), vectors);
  root_ = slack_half * roots.cwiseInverse().asDiagonal();
  lapack::trsm_right(Op::kTransposed, factor, inverse_root_);
  inverse_root_ =
      lapack::product(Op::kPlain, Op::kPlain, inverse_root_, vectors) * roots.asDiagonal();

  slack_ = squared(slack_half);
  multiplier_ = squared(inverse_root_ * roots.asDiagonal());
  stiffness_ = squared(inverse_root_);
}

void SemidefiniteBlock::aim_at(const Aim& aim) {
  Matrix second_order = Matrix::Zero(count(), count());
  if (aim.correction != 0)
    lapack::gemm(Op::kPlain, Op::kPlain, 1, slack_step_, joint_step_ - slack_step_, 0,
                 second_order);
  for (Index j = 0; j < count(); ++j) {
    for (Index i = 0; i < count(); ++i) {
      joint_step_(i, j) =
          -aim.correction * (second_order(i, j) + second_order(j, i)) / (values_[i] + values_[j]);
    }
    joint_step_(j, j) += std::max(aim.product, least_product) / values_[j] - values_[j];
  }
  slack_step_.setZero();
}

Matrix SemidefiniteBlock::multiplier_step() const {
  return symmetric_congruent(Op::kPlain, inverse_root_, joint_step_ - slack_step_);
}

Matrix SemidefiniteBlock::scaled(MatrixView change) const {
  const Matrix rough = symmetric_congruent(Op::kTransposed, inverse_root_, change);
  return (rough + rough.transpose()) / 2;
}

double SemidefiniteBlock::gap(double length) const {
  const double whole = values_.dot(values_ + length * joint_step_.diagonal()) +
                       length * length * inner<Matrix>(slack_step_, joint_step_ - slack_step_);
  return std::max(whole - 2 * count() * least_product, 0.0);
}

double SemidefiniteBlock::longest_step() const {
  const Vector scales = values_.cwiseSqrt().cwiseInverse();
  double steepest = 0.5;
  for (Matrix step : {Matrix(joint_step_ - slack_step_), slack_step_}) {
    step = scales.asDiagonal() * step * scales.asDiagonal();
    if (!step.allFinite()) return 0;
    // A Cholesky factor is far cheaper than the eigenvalues, and often shows them to be harmless.
    Matrix shifted = step;
    shifted.diagonal().array() += steepest;
    if (!lapack::cholesky(shifted)) steepest = std::max(steepest, -lapack::eigenvalues(step)[0]);
  }
  return 1 / steepest;
}

void SemidefiniteBlock::advance(double length) {
  Matrix slack = length * slack_step_, multiplier = length * (joint_step_ - slack_step_);
  slack.diagonal() += values_;
  multiplier.diagonal() += values_;
  rescale(std::move(slack), multiplier);
}

Matrix negative_part(MatrixView matrix, double margin) {
  // A Cholesky factor settles the usual case at a twentieth of an eigendecomposition's cost.
  Matrix vectors = matrix;
  vectors.diagonal().array() += margin;
  if (!matrix.allFinite() || lapack::cholesky(vectors)) return {};
  const Vector values = eigendecompose(vectors = matrix);
  if (values[0] >= -margin) return {};
  const Index count = (values.array() < 0).count();
  return squared(vectors.leftCols(count) * (-values.head(count)).cwiseSqrt().asDiagonal());
}

}  // namespace iqp
