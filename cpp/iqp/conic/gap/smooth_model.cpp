#include "iqp/conic/gap/smooth_model.hpp"

#include <cmath>

namespace iqp {

SmoothModel::SmoothModel(const Design& design, const Vector& theta0, Vector start,
                         ParameterSystem& system, GapTerm& term, const Stopwatch& clock)
    : ParameterModel(design.map, theta0, std::move(start), system.normal()),
      design_(design),
      system_(system),
      term_(term),
      clock_(clock) {
  evaluate(theta_);
}

void SmoothModel::evaluate(Vector theta) {
  evaluated_ = std::move(theta);
  const Matrix& derivative = term_.evaluate(evaluated_);
  data_gradient_size_ = design_.leverage() * derivative.norm();
  data_gradient_ = design_.adjoint(derivative);
}

Residual SmoothModel::measure() {
  Residual residual =
      measure_parameters(data_gradient_, data_gradient_size_, theta0_.norm() + theta_.norm());
  residual.complementarity = relative(design_.leverage() * term_.error(), scale_);
  return residual;
}

// To remove the violation, Y must be about that times the data's curvature, which is measured along
// a generic direction of G.
void SmoothModel::impose_cone(double violation) {
  if (evaluated_ != theta_) evaluate(theta_);
  linearize();
  Vector probe = Vector::Zero(design_.count());
  for (Index j = 0; j < map_.count(); ++j) probe[j] = std::sin(1.0 + j * j);
  const double curvature =
      map_.count() > 0 ? probe.dot(system_.apply(probe)) / probe.squaredNorm() : 1;
  constexpr double kLeastShift = 1e-12;  // beyond the rounding of G
  const double shift = 2 * violation + kLeastShift * size_;
  cone_.impose(theta_, shift, std::max(curvature, 1.0) * shift * shift);
}

void SmoothModel::linearize() {
  term_.linearize();
  system_.linearize(term_, blocks_, clock_);
}

int SmoothModel::find_step(const StepTarget& aim) {
  begin_step(aim);
  const Vector side = unmet(aim);
  Vector step;
  const int products = system_.solve(side, aim.accuracy * scale_, step);
  first_slope_ = -step.dot(side);
  first_data_slope_ = step.dot(data_gradient_);
  prior_curvature_ = step.squaredNorm();
  if (cone_.is_imposed())
    prior_curvature_ += step.head(map_.count()).dot(blocks_.hessian_product(step));
  add_step(step);
  return products;
}

// The cone enters by its quadratic model, as its own unknowns follow the step linearly.
double SmoothModel::try_step(double length) {
  evaluate(theta_ + length * step_);
  const double rise = length * prior_curvature_ + step_.dot(data_gradient_) - first_data_slope_;
  return first_slope_ < 0 ? rise / -first_slope_ - 1 : 0;
}

}  // namespace iqp
