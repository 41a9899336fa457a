#include "iqp/conic/semidefinite_block.hpp"

#include <cmath>

#include "iqp/linalg/eigendecomposition.hpp"

namespace iqp {

using batched::diagonals;
using lapack::Op;

SemidefiniteBlocks::SemidefiniteBlocks(Batch slack, double product)
    : least_product(Vector::Zero(slack.rows())),
      root_(batched::identity(slack.rows(), batched::order(slack))),
      inverse_root_(root_) {
  Batch factor = slack, half = root_;
  batched::cholesky(factor);
  batched::solve_right(factor, half);
  rescale(std::move(slack), product * batched::squared(half));
  joint_step_ = slack_step_ = Batch::Zero(root_.rows(), root_.cols());
}

// With the scaled slack L·Lᵀ and Lᵀ·(scaled multiplier)·L = Q·Λ²·Qᵀ, R gains the factor L·Q·Λ^−½.
void SemidefiniteBlocks::rescale(Batch scaled_slack, const Batch& scaled_multiplier) {
  using batched::scaled_columns;
  const auto times = [](const Batch& a, const Batch& b) {
    return batched::product(Op::kPlain, Op::kPlain, a, b);
  };
  Batch& factor = scaled_slack;
  if (!(scaled_multiplier.allFinite() && batched::cholesky(factor))) throw LostDefiniteness();
  Batch vectors = batched::congruent(Op::kTransposed, factor, scaled_multiplier);
  if (!vectors.allFinite()) throw LostDefiniteness();
  values_ = batched::eigendecompose(vectors).cwiseSqrt();
  if (!(values_.array() > 0).all()) throw LostDefiniteness();
  const Matrix roots = values_.cwiseSqrt();
  const Batch slack_half = times(times(root_, factor), vectors);
  root_ = scaled_columns(slack_half, roots.cwiseInverse());
  batched::solve_right(factor, inverse_root_);
  inverse_root_ = scaled_columns(times(inverse_root_, vectors), roots);

  slack_ = batched::squared(slack_half);
  multiplier_ = batched::squared(scaled_columns(inverse_root_, roots));
  scaling_ = batched::squared(inverse_root_);
}

void SemidefiniteBlocks::aim_at(const StepTarget& aim) {
  if (aim.correction == 0) {
    joint_step_.setZero();
  } else {
    joint_step_ = batched::symmetric_part(
        batched::product(Op::kPlain, Op::kPlain, slack_step_, joint_step_ - slack_step_));
    for (Index k = values_.cols(), j = 0; j < k; ++j) {
      joint_step_.middleCols(j * k, k).array() *=
          -2 * aim.correction / (values_.colwise() + values_.col(j)).array();
    }
  }
  diagonals(joint_step_) +=
      least_product.cwiseMax(aim.product).asDiagonal() * values_.cwiseInverse() - values_;
  slack_step_.setZero();
}

Batch SemidefiniteBlocks::multiplier_step() const {
  return batched::congruent(Op::kPlain, inverse_root_, joint_step_ - slack_step_);
}

Batch SemidefiniteBlocks::scaled(const Batch& change) const {
  return batched::symmetric_part(batched::congruent(Op::kTransposed, inverse_root_, change));
}

double SemidefiniteBlocks::gap(double length) const {
  Vector wholes = values_.cwiseProduct(values_ + length * diagonals(joint_step_)).rowwise().sum();
  if (length != 0)
    wholes += length * length * slack_step_.cwiseProduct(joint_step_ - slack_step_).rowwise().sum();
  return (wholes - 2 * values_.cols() * least_product).cwiseMax(0).sum();
}

double SemidefiniteBlocks::longest_step(double at_most) const {
  const Matrix scales = values_.cwiseSqrt().cwiseInverse();
  double steepest = 1 / at_most;
  for (const bool is_slack : {false, true}) {
    const Batch step =
        batched::scaled_on_both_sides(is_slack ? slack_step_ : joint_step_ - slack_step_, scales);
    if (!step.allFinite()) return 0;
    // A Cholesky factor is far cheaper than the eigenvalues, and often shows them to be harmless.
    Batch shifted = step;
    diagonals(shifted).array() += steepest;
    if (!batched::cholesky(shifted))
      steepest = std::max(steepest, -batched::least_eigenvalue(step));
  }
  return 1 / steepest;
}

void SemidefiniteBlocks::advance(double length) {
  Batch slack = length * slack_step_, multiplier = length * (joint_step_ - slack_step_);
  diagonals(slack) += values_;
  diagonals(multiplier) += values_;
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
  return lapack::squared(vectors.leftCols(count) * (-values.head(count)).cwiseSqrt().asDiagonal());
}

}  // namespace iqp
