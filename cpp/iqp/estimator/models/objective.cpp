#include "iqp/estimator/models/objective.hpp"

#include <cmath>

#include "iqp/forward/dense_system.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

Vector ObjectiveData::fixed_product(VectorView y) const {
  Vector found = sparse_product(fixed_G, y);
  add_factor_product(factors, 0, y, found);
  return found;
}

Objective::Objective(const ObjectiveData& data, CurvatureFamily family, Vector theta)
    : data_(data),
      family_(std::move(family)),
      theta_(std::move(theta)),
      n_(data.fixed_G.rows()),
      p_(data.regressors.rows()),
      packed_size_(family_.map().packed_size()),
      W_(packed_size_ + n_ * (p_ + 1)) {
  family_.move_to(theta_.segment(1, family_.size_count()), theta_.tail(family_.pair_count()));
  W_.head(packed_size_) = family_.G();
  rest(W_) << (-family_.squares()).asDiagonal() * effects(theta_),
      Vector::Constant(n_, std::exp(-theta_[0]));
  tie_fixed_costs(W_, 1);
}

Vector Objective::at_origin(const Vector& W, double share) const {
  Vector found = lapack::product(Op::kPlain, rest(W).leftCols(p_), data_.origin.tail(p_));
  family_.map().add_product(W.head(packed_size_), data_.origin.head(n_), found);
  if (data_.is_multiple) found += share * data_.fixed_product(data_.origin.head(n_));
  return found;
}

void Objective::add_at_origin(const Vector& by_variable, Vector& by_entry) const {
  rest(by_entry).leftCols(p_) += by_variable * data_.origin.tail(p_).transpose();
  family_.map().add_outer(by_variable, data_.origin.head(n_), by_entry.head(packed_size_));
}

// A fixed cost is known about x = 0, so about the mean it follows G and F.
void Objective::tie_fixed_costs(Vector& W, double share) const {
  if (!data_.is_cost_fixed.any()) return;
  auto costs = rest(W).col(0);
  costs = data_.is_cost_fixed.select(at_origin(W, share) - costs, costs);
}

Hessian Objective::hessian() const {
  const double share = data_.is_multiple ? 1 : std::exp(-theta_[0]);
  Hessian G{family_.map().sparse(family_.G(), n_), std::sqrt(share) * data_.factors};
  if (data_.fixed_G.nonZeros() > 0) G.sparse += share * data_.fixed_G;
  return G;
}

Vector Objective::cost(Index decision) const {
  Vector found = W_[W_.size() - 1] * data_.known_costs.col(decision);
  lapack::gemv(Op::kPlain, 1, rest(W_).leftCols(p_), data_.regressors.col(decision), 1, found);
  return found;
}

Vector Objective::change(const Vector& step) const {
  Vector W(W_.size()), logs;
  W.head(packed_size_) =
      family_.change(step.segment(1, family_.size_count()), step.tail(family_.pair_count()), logs);
  rest(W).leftCols(p_) =
      (-family_.squares()).asDiagonal() * (effects(step) + logs.asDiagonal() * effects(theta_));
  W.tail(n_) = -step[0] * W_.tail(n_);
  tie_fixed_costs(W, 0);
  return W;
}

Vector Objective::adjoint(Vector by_entry, Index count) const {
  if (data_.is_cost_fixed.any()) {
    auto by_cost = rest(by_entry).col(0);
    add_at_origin(data_.is_cost_fixed.select(by_cost, 0), by_entry);
    by_cost = data_.is_cost_fixed.select(0, by_cost);
  }
  Vector slopes(count);
  slopes[0] = -by_entry.tail(n_).dot(W_.tail(n_));
  const Matrix by_effect = (-family_.squares()).asDiagonal() * rest(by_entry).leftCols(p_);
  slopes.segment(1 + family_.size_count(), n_ * p_) = flattened(by_effect);
  family_.adjoint(by_entry.head(packed_size_),
                  by_effect.cwiseProduct(effects(theta_)).rowwise().sum(),
                  slopes.segment(1, family_.size_count()), slopes.tail(count - leading_count()));
  return slopes;
}

Matrix Objective::gradients(const Vector& W, const Inputs& inputs) const {
  Matrix found = W[W.size() - 1] * inputs.known;
  family_.map().add_product(W.head(packed_size_), inputs.points, found);
  lapack::gemm(Op::kPlain, Op::kPlain, 1, rest(W).leftCols(p_), inputs.regressors, 1, found);
  return found;
}

void Objective::add_by_entry(MatrixView by_gradient, const Inputs& inputs, Vector& by_entry) const {
  family_.map().add_outer(by_gradient, inputs.points, by_entry.head(packed_size_));
  lapack::gemm(Op::kPlain, Op::kTransposed, 1, by_gradient, inputs.regressors, 1,
               rest(by_entry).leftCols(p_));
  for (Index k = 0; k < by_gradient.cols(); ++k)
    by_entry.tail(n_) += by_gradient.col(k).cwiseProduct(inputs.known.col(k));
}

Vector Objective::about_zero(const Vector& W, double share) const {
  Vector U = W.head(W.size() - n_);
  if (data_.is_multiple) U.head(n_) = share * Hessian{data_.fixed_G, data_.factors}.diagonal();
  rest(U).col(0) = 2 * rest(W).col(0) - at_origin(W, share);
  return U;
}

Vector Objective::user_entries() const { return std::exp(theta_[0]) * about_zero(W_, 1); }

Vector Objective::user_change(const Vector& step) const {
  return std::exp(theta_[0]) * about_zero(change(step) + step[0] * W_, step[0]);
}

Vector Objective::user_adjoint(const Vector& by_entry) const {
  Vector by_part(W_.size());
  by_part << by_entry, Vector::Zero(n_);
  add_at_origin(-rest(by_entry).col(0), by_part);
  rest(by_part).col(0) = rest(by_entry).col(0);
  Vector slopes = adjoint(by_part, theta_.size());
  slopes[0] = by_entry.dot(about_zero(W_, 1));
  return std::exp(theta_[0]) * slopes;
}

Vector Objective::user_errors(MatrixView root) const {
  Vector variances = Vector::Zero(W_.size() - n_);
  for (Index k = 0; k < root.cols(); ++k) variances += user_change(root.col(k)).cwiseAbs2();
  return variances.cwiseSqrt();
}

}  // namespace iqp
