#include "iqp/conic/gap/parameter_system.hpp"

#include <algorithm>

#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

void ParameterSystem::linearize(const Curvature& curvature, const ConeBarrier& cone,
                                const Stopwatch& clock) {
  curvature_ = &curvature;
  cone_ = &cone;
  clock_ = clock;
  kronecker_.reset();
  blocks_.reset();
  first_rhs_ = Vector();
  is_factor_fresh_ = false;
}

Vector ParameterSystem::apply_without_cone(const Vector& direction) const {
  clock_.require();
  Matrix changes = design_.gradient_changes(direction);
  curvature_->apply_curvature(changes);
  return design_.adjoint(std::move(changes)) + direction;
}

Vector ParameterSystem::apply(const Vector& direction) const {
  Vector image = apply_without_cone(direction);
  if (cone_->is_imposed()) image.head(design_.map.count()) += cone_->hessian_product(direction);
  if (is_factor_fresh_) image += ridge_.cwiseProduct(direction);
  return image;
}

Matrix ParameterSystem::matrix_without_cone() const {
  const Index m = design_.count();
  Matrix whole = large_matrix(m, m);
  for (Index j = 0; j < m; ++j) whole.col(j) = apply_without_cone(Vector::Unit(m, j));
  return whole;
}

void ParameterSystem::factor() {
  factor_ = matrix_without_cone();
  factor_.diagonal() += ridge_ = kRidge * factor_.diagonal();
  if (cone_->is_imposed())
    cone_->add_hessian(positions(Mask::Constant(design_.map.count(), true)), factor_);
  is_factor_fresh_ = cholesky_with_ridge(factor_);
  if (!is_factor_fresh_) factor_ = Matrix();
}

// Estimates the preconditioner's blocks as if each Pₖ were diagonal, by Hutchinson's probes.
void ParameterSystem::estimate_blocks() {
  constexpr int kProbes = 4;
  constexpr Index kMostInBlock = 32;
  const ParameterMap& map = design_.map;
  const Index n = design_.size(), count = design_.phi.cols(), m = design_.count();
  if (layout_.members().size() == 0) {
    IndexVector keys = index_range(n, n + m);
    for_each_entry(map.basis(), [&](Index e, Index j, double) {
      if (map.basis().col(j).nonZeros() == 1) keys[j] = map.members()[e];
    });
    for (Index j = map.count(); j < m; ++j) keys[j] = (j - map.count()) % n;
    layout_ = blocks_by_key(keys, kMostInBlock);
  }
  std::mt19937_64 random;
  Matrix diagonals = Matrix::Zero(n, count);
  for (int probe = 0; probe < kProbes; ++probe) {
    const Matrix signs = random_signs(n * count, random).reshaped(n, count);
    Matrix images = signs;
    curvature_->apply_curvature(images);
    diagonals += signs.cwiseProduct(images) / kProbes;
  }
  BlockDiagonal sum(layout_);
  for (Index k = 0; k < count; ++k) {
    sum.add_outer(design_.adjoint(
        diagonals.col(k).cwiseMax(0).cwiseSqrt().cwiseProduct(random_signs(n, random)), k));
  }
  Vector shifts = Vector::Ones(m);
  if (cone_->is_imposed()) shifts.head(map.count()) += cone_->hessian_product(shifts).cwiseAbs();
  blocks_ = sum.inverse(shifts);
}

Vector ParameterSystem::precondition(Vector residual) const {
  if (factor_.size() > 0) {
    lapack::cholesky_solve(factor_, residual);
    return residual;
  }
  return kronecker_ ? kronecker_->apply(residual) : blocks_ ? blocks_->product(residual) : residual;
}

// Runs conjugate gradients from a zero step, so that every iterate is a descent direction.
CgOutcome ParameterSystem::iterate(const Vector& rhs, double allowed_error, int limit,
                                   Vector& step) const {
  const Vector turned_normal = normal_.size() > 0 ? precondition(normal_) : Vector();
  const auto precondition_on_plane = [&](const Vector& residual) {
    Vector v = precondition(residual);
    if (normal_.size() > 0) v -= normal_.dot(v) / normal_.dot(turned_normal) * turned_normal;
    return on_plane(std::move(v), normal_);
  };
  const auto apply_on_plane = [&](const Vector& v) { return on_plane(apply(v), normal_); };
  const Vector first = on_plane(rhs, normal_);
  constexpr double kLoosestForcing = 0.02;  // so that even an early step is a Newton step
  const double goal = std::min(allowed_error, kLoosestForcing * first.norm());
  const auto is_small = [&](const Vector& residual) { return !(residual.norm() > goal); };
  step.setZero(rhs.size());
  return conjugate_gradient(apply_on_plane, precondition_on_plane, is_small, limit, first, step);
}

// A corrector's right-hand side is mostly the predictor's, so the predictor's step is reused.
int ParameterSystem::solve(const Vector& rhs, double allowed_error, Vector& step) {
  const double square = first_rhs_.size() > 0 ? first_rhs_.dot(first_step_) : 0;
  const double share = square > 0 ? rhs.dot(first_step_) / square : 0;
  if (share > 0.5 && share < 2 && !is_factor_fresh_) {
    const int products = solve_from_zero(rhs - share * first_rhs_, allowed_error, step);
    if (is_factor_fresh_) return products + solve_from_zero(rhs, allowed_error, step);
    step += share * first_step_;
    return products;
  }
  const int products = solve_from_zero(rhs, allowed_error, step);
  first_rhs_ = rhs;
  first_step_ = step;
  return products;
}

int ParameterSystem::solve_from_zero(const Vector& rhs, double allowed_error, Vector& step) {
  constexpr Index kLargestFactor = 3000;
  constexpr int kMostProducts = 2000, kMostRefinements = 20;
  const Index m = design_.count(), n = design_.size();
  const bool can_factor = m <= kLargestFactor, is_full = 2 * design_.map.count() > n * n;
  // With few decisions, leaving the data out gives two clusters of eigenvalues, which is better.
  const bool has_many = design_.phi.cols() >= 2 * n;
  if (design_.is_sparse()) {
    if (factor_.size() == 0 && !blocks_) estimate_blocks();
  } else if (factor_.size() == 0 && !kronecker_ && (has_many || cone_->is_imposed()) &&
             (is_full || !can_factor)) {
    kronecker_.emplace(design_, has_many ? curvature_->mean_curvature() : Matrix(),
                       cone_->is_imposed() ? cone_->scaling() : Vector());
    if (!kronecker_->is_factored()) kronecker_.reset();
  }
  int products = 0;
  if (!is_factor_fresh_) {
    if (!can_factor || is_full || blocks_ || factor_.size() > 0) {
      const CgOutcome outcome =
          iterate(rhs, allowed_error, can_factor ? m / 3 + 3 : kMostProducts, step);
      products = outcome.products;
      if (outcome.has_converged || !can_factor) return products;
    }
    factor();
    products += m;
  }
  return products + iterate(rhs, allowed_error / 100,
                            is_factor_fresh_ ? kMostRefinements : kMostProducts, step)
                        .products;
}

}  // namespace iqp
