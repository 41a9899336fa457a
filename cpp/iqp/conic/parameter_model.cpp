#include "iqp/conic/parameter_model.hpp"

namespace iqp {

ParameterModel::ParameterModel(const ParameterMap& map, const Vector& theta0, Vector start,
                               Vector normal, MatrixInequality* cone)
    : map_(map),
      theta0_(theta0),
      normal_(std::move(normal)),
      blocks_(map),
      cone_(cone ? *cone : blocks_),
      theta_(std::move(start)) {}

Residual ParameterModel::measure_parameters(Vector data_gradient, double data_gradient_size,
                                            double typical_change) {
  const Index m = map_.count();
  const Vector Y = cone_.is_imposed() ? cone_.multiplier() : Vector();
  if (cone_.is_imposed()) data_gradient.head(m) -= map_.coordinates(Y);
  dual_residual_ = on_plane(theta_ - theta0_ + data_gradient, normal_);
  net_data_gradient_ = std::move(data_gradient);
  const double least = kRoundingShare * typical_change + kTinyDivisor;  // for estimates of zero
  const double parameter_size =
      std::max(theta0_.head(m).norm(), theta_.head(m).norm()) + map_.offset_norm();
  scale_ =
      std::max(theta0_.norm(), theta_.norm()) + map_.offset_norm() + data_gradient_size + least;
  size_ = parameter_size + least;
  if (cone_.is_imposed()) cone_.move_to(theta_, size_, scale_);
  return {relative(dual_residual_.norm(), scale_), 0, cone_.is_imposed() ? cone_.residual() : 0, 0};
}

void ParameterModel::keep() {
  best_.theta = theta_;
  best_.cone_multiplier =
      cone_.is_imposed() ? cone_.multiplier() : Vector::Zero(map_.packed_size());
}

bool ParameterModel::impose_cone_if_violated(double margin) {
  if (cone_.is_imposed() || blocks_.violation(best_.theta, margin * size_) == 0) return false;
  theta_ = best_.theta;
  impose_cone(blocks_.violation(theta_, 0));
  return true;
}

void ParameterModel::begin_step(const StepTarget& aim) {
  step_.setZero(theta_.size() + cone_.unknowns());
  if (cone_.is_imposed()) cone_.aim_at(aim);
}

void ParameterModel::add_step(const Vector& step) {
  step_ += step;
  if (cone_.is_imposed()) cone_.follow(step);
}

Vector ParameterModel::unmet(const StepTarget& aim) const {
  Vector side = -step_;
  side.head(theta_.size()) += (aim.kept - 1) * dual_residual_;
  if (cone_.is_imposed()) cone_.add_unmet(side);
  return side;
}

void ParameterModel::take_step(double length) {
  theta_ += length * step_.head(theta_.size());
  cone_.take_step(length);
}

}  // namespace iqp
