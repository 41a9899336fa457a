#include "iqp/inverse_qp/jacobian/low_rank/rank_one_cone.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {

void RankOneCone::evaluate(const Vector& z, double, double allowed_error, Vector& gradient) {
  z_ = z;
  pair_.move_to(z, matrix_tolerance(allowed_error));
  gradient = linear_gradient(z);
  if (pair_.magnitude() > 0)
    gradient += pair_.magnitude() * pair_.vector().dot(x0_) * pair_.vector();
}

void RankOneCone::linearize() {
  const double mu = pair_.magnitude();
  resolvent_ = nullptr;
  preconditioner_.setConstant(x0_.size(), 1 + square_ / 2);
  if (mu == 0 || ignores_rotation()) return;

  const double overlap = pair_.vector().dot(x0_);
  prepare_rotation(overlap);
  update_preconditioner(mu, overlap);
}

// In the metric of R, Bz has the orthogonal eigenvectors x/a ± z/b, with a² = xᵀRx and b² = zᵀRz.
// The sum belongs to v; the difference leaves a rank-one correction to R.
void RankOneCone::prepare_rotation(double overlap) {
  resolvent_ =
      &pair_.resolvent(kJacobianError * least_curvature(overlap * overlap) / (square_ / 2));
  correction_ = z_;
  resolvent_->solve(correction_);
  const double a = std::sqrt(x0_.dot(resolvent_->of_x0)), b = std::sqrt(z_.dot(correction_));
  const double weight = a * b / (4 + 2 * (a * b - x0_.dot(correction_)));
  correction_ = std::sqrt(weight) * (resolvent_->of_x0 / a - correction_ / b);
}

void RankOneCone::apply_jacobian(VectorView direction, VectorRef out) const {
  out = (1 + square_ / 2) * direction + x0_.dot(direction) / 2 * x0_;
  const double mu = pair_.magnitude();
  if (mu == 0) return;
  const Vector& v = pair_.vector();
  const double overlap = v.dot(x0_), along = v.dot(direction);
  out -= overlap * overlap * along * v;
  if (resolvent_ == nullptr) return;

  vector_change_ = overlap / 2 * direction + along / 2 * x0_ - overlap * along * v;
  const double corrected = correction_.dot(vector_change_);
  resolvent_->solve(vector_change_);
  vector_change_ -= corrected * correction_;
  vector_change_ -= v.dot(vector_change_) * v;
  out -= mu * overlap * vector_change_ + mu * x0_.dot(vector_change_) * v;
}

}  // namespace iqp
