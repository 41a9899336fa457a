#include "iqp/fit/parameter_system.hpp"

#include <algorithm>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

Vector ParameterSystem::apply(const DataTerm& term, const ConePenalty& penalty,
                              const Vector& direction) const {
  Matrix changes = design_.gradient_changes(direction);
  term.apply_curvature(changes);
  Vector image = design_.adjoint(std::move(changes));
  image += direction;
  penalty.add_hessian_product(direction.head(design_.map.count()), image.head(design_.map.count()));
  return image;
}

Matrix ParameterSystem::matrix(const DataTerm& term, const ConePenalty& penalty,
                               const Stopwatch& clock) const {
  const Index m = design_.count();
  Matrix whole = large_matrix(m, m);
  Vector unit = Vector::Zero(m);
  for (Index j = 0; j < m; ++j) {
    clock.require();
    unit[j] = 1;
    whole.col(j) = apply(term, penalty, unit);
    unit[j] = 0;
  }
  return whole;
}

Vector ParameterSystem::on_plane(Vector v) const {
  if (normal_.size() > 0) v -= normal_.dot(v) / normal_.squaredNorm() * normal_;
  return v;
}

Vector ParameterSystem::precondition(Vector residual) const {
  if (factor_.size() > 0) lapack::cholesky_solve(factor_, residual);
  return factor_.size() == 0 && kronecker_ ? kronecker_->apply(residual) : residual;
}

// From a zero step, so that every iterate is a descent direction.
bool ParameterSystem::iterate(const DataTerm& term, const ConePenalty& penalty, const Vector& rhs,
                              double tolerance, int limit, const Stopwatch& clock, Vector& step) {
  const Vector turned_normal = normal_.size() > 0 ? precondition(normal_) : Vector();
  Vector residual = on_plane(rhs), direction = Vector::Zero(rhs.size());
  step.setZero(rhs.size());
  const double goal = tolerance * residual.norm();
  double rho = 1;
  for (int iteration = 0; residual.norm() > goal; ++iteration, ++products_) {
    if (iteration == limit) return false;
    clock.require();
    Vector preconditioned = precondition(residual);
    if (normal_.size() > 0)
      preconditioned -= normal_.dot(preconditioned) / normal_.dot(turned_normal) * turned_normal;
    const double previous = std::exchange(rho, residual.dot(preconditioned));
    direction = preconditioned + rho / previous * direction;
    const Vector image = on_plane(apply(term, penalty, direction));
    const double length = rho / direction.dot(image);
    if (!(length > 0)) return false;
    step += length * direction;
    residual -= length * image;
  }
  return true;
}

int ParameterSystem::solve(const DataTerm& term, const ConePenalty& penalty, const Vector& rhs,
                           double tolerance, const Stopwatch& clock, Vector& step) {
  constexpr Index kLargestFactor = 3000;
  constexpr int kMostIterations = 2000;
  const Index m = design_.count(), n = design_.size();
  const bool can_factor = m <= kLargestFactor, is_full = 2 * design_.map.count() > n * n;
  products_ = 0;
  kronecker_.reset();
  // With few decisions, the identity leaves two clusters of eigenvalues, which is better.
  if (factor_.size() == 0 && design_.phi.cols() >= 2 * n && (is_full || !can_factor)) {
    kronecker_.emplace(design_, term.mean_curvature());
    if (!kronecker_->is_factored()) kronecker_.reset();
  }
  if (!can_factor || is_full || factor_.size() > 0) {
    const int limit = can_factor ? m / 3 + 3 : kMostIterations;
    if (iterate(term, penalty, rhs, tolerance, limit, clock, step) || !can_factor) return products_;
  }
  factor_ = matrix(term, penalty, clock);
  products_ += m;
  factor_.diagonal().array() += 1e-15 * factor_.diagonal().array() * m;
  if (!lapack::cholesky(factor_)) factor_ = Matrix();
  iterate(term, penalty, rhs, tolerance / 100, factor_.size() > 0 ? 20 : kMostIterations, clock,
          step);
  return products_;
}

}  // namespace iqp
