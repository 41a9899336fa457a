#include "iqp/cones/low_rank/rank_one_cone.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {
namespace {

// The relative error allowed in H, which is the linear rate that Newton's method keeps at worst.
constexpr double kJacobianError = 0.01;

}  // namespace

RankOneCone::RankOneCone(const ConvexEstimate& G0, double norm, const Vector& x0)
    : G0_(G0), x0_(x0), square_(x0.squaredNorm()), pair_(G0, norm, x0), initial_force_(x0.size()) {
  G0.multiply(x0, initial_force_);
}

void RankOneCone::evaluate(const Vector& z, double, double allowed_error, Vector& force) {
  z_ = z;
  pair_.move_to(z, square_ > 0 ? allowed_error / std::sqrt(square_) : 0);
  force = initial_force_ - square_ / 2 * z - x0_.dot(z) / 2 * x0_;
  if (pair_.magnitude() > 0) force += pair_.magnitude() * pair_.vector().dot(x0_) * pair_.vector();
}

void RankOneCone::linearize() {
  const double mu = pair_.magnitude();
  resolvent_ = nullptr;
  preconditioner_.setConstant(x0_.size(), 1 + square_ / 2);
  // The turning of v enters H with weight ‖x0‖²/2, which is negligible for a spread portfolio.
  if (mu == 0 || square_ / 2 < kJacobianError) return;

  const double overlap = pair_.vector().dot(x0_);
  prepare_rotation(overlap);
  if (G0_diagonal_.size() == 0) G0_diagonal_ = G0_.diagonal().cwiseMax(0);
  preconditioner_.array() -= overlap * overlap / 2 * mu / (mu + G0_diagonal_.array());
  preconditioner_ = preconditioner_.cwiseMax(1);
}

// In the metric of R, Bz has the orthogonal eigenvectors x/a ± z/b, with a² = xᵀRx and b² = zᵀRz.
// The sum belongs to v; the difference leaves a rank-one correction to R.
void RankOneCone::prepare_rotation(double overlap) {
  const double least_curvature = 1 + std::max(square_ - overlap * overlap, 0.0) / 2;
  resolvent_ = &pair_.resolvent(kJacobianError * least_curvature / (square_ / 2));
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

  turn_ = overlap / 2 * direction + along / 2 * x0_ - overlap * along * v;
  const double corrected = correction_.dot(turn_);
  resolvent_->solve(turn_);
  turn_ -= corrected * correction_;
  turn_ -= v.dot(turn_) * v;
  out -= mu * overlap * turn_ + mu * x0_.dot(turn_) * v;
}

}  // namespace iqp
