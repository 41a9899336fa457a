#include "iqp/inverse_qp/jacobian/low_rank/few_negative_cone.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

void FewNegativeCone::evaluate(const Vector& z, double, double allowed_error, Vector& gradient) {
  z_ = z;
  pairs_.move_to(z, matrix_tolerance(allowed_error));
  gradient = linear_gradient(z);
  if (pairs_.magnitudes().size() == 0) return;
  overlaps_ = lapack::product(Op::kTransposed, pairs_.vectors(), x0_);
  lapack::gemv(Op::kPlain, 1, pairs_.vectors(), overlaps_.cwiseProduct(pairs_.magnitudes()), 1,
               gradient);
}

void FewNegativeCone::remove_negative_part(VectorRef vector) const {
  const Matrix& V = pairs_.vectors();
  lapack::gemv(Op::kPlain, -1, V, lapack::product(Op::kTransposed, V, vector), 1, vector);
}

void FewNegativeCone::linearize() {
  const Vector& mu = pairs_.magnitudes();
  const Index n = x0_.size(), count = mu.size();
  inverse_ = nullptr;
  preconditioner_.setConstant(n, 1 + square_ / 2);
  if (count == 0 || ignores_rotation()) return;

  tolerances_ = 2 * kJacobianError * least_curvature(overlaps_.squaredNorm()) /
                (overlaps_.array().square() + kTinyDivisor);
  const Index dominant =
      std::min_element(tolerances_.begin(), tolerances_.end()) - tolerances_.begin();
  // Even where the Jacobian needs no accuracy, these must still precondition it.
  constexpr double kLoosestShift = 0.3, kLoosestSolve = 0.03;
  inverse_ = &pairs_.inverse(mu[dominant], std::min(tolerances_[dominant], kLoosestShift));
  prepare_bordered_solve();
  if (inverse_ == nullptr) return;

  Vector x0 = x0_;
  remove_negative_part(x0);
  if (resolved_x0_.cols() != count) resolved_x0_.setZero(n, count);
  for (Index j = 0; j < count; ++j) {
    update_preconditioner(mu[j], overlaps_[j]);
    remove_negative_part(resolved_x0_.col(j));
    solve_shifted(j, x0, std::min(tolerances_[j], kLoosestSolve), resolved_x0_.col(j));
  }
}

// Woodbury's identity for Bz, with a multiplier for each negative eigenvector.
void FewNegativeCone::prepare_bordered_solve() {
  const Index width = 2 + overlaps_.size();
  Matrix border(x0_.size(), width);
  border.col(0) = x0_;
  border.col(1) = z_;
  border.rightCols(width - 2) = pairs_.vectors();
  resolved_border_ = border;
  resolved_border_.col(0) = inverse_->of_x0;
  for (Index k = 1; k < width; ++k) inverse_->factor.solve(resolved_border_.col(k));
  Matrix system = -lapack::product(Op::kTransposed, Op::kPlain, border, resolved_border_);
  system(0, 1) += 2;
  system(1, 0) += 2;
  capacitance_.setIdentity(width, width);
  if (!lapack::lu_solve(system, capacitance_)) inverse_ = nullptr;
}

Vector FewNegativeCone::bordered_solve(Vector rhs) const {
  const Vector overlap = lapack::product(Op::kTransposed, resolved_border_, rhs);
  inverse_->factor.solve(rhs);
  lapack::gemv(Op::kPlain, 1, resolved_border_, lapack::product(Op::kPlain, capacitance_, overlap),
               1, rhs);
  return rhs;
}

Vector FewNegativeCone::shifted_product(Index pair, const Vector& vector) const {
  Vector image(vector.size());
  G0_.multiply(vector, image);
  image += pairs_.magnitudes()[pair] * vector - x0_.dot(vector) / 2 * z_ - z_.dot(vector) / 2 * x0_;
  remove_negative_part(image);
  return image;
}

// Solves with Sⱼ by conjugate gradients from `solution`, preconditioned by the bordered solve.
void FewNegativeCone::solve_shifted(Index pair, const Vector& rhs, double tolerance,
                                    VectorRef solution) const {
  constexpr int kMostSteps = 30;
  constexpr double kShiftDrift = 3e-4;  // within which a factor is kept
  if (std::abs(inverse_->shift / pairs_.magnitudes()[pair] - 1) <= tolerance + kShiftDrift) {
    solution = bordered_solve(rhs);
    return;
  }
  Vector residual = rhs - shifted_product(pair, solution), direction = Vector::Zero(rhs.size());
  double rho = 1;
  for (int step = 0; step < kMostSteps && residual.norm() > tolerance * rhs.norm(); ++step) {
    const Vector preconditioned = bordered_solve(residual);
    const double previous = std::exchange(rho, residual.dot(preconditioned));
    direction = preconditioned + rho / previous * direction;
    const Vector image = shifted_product(pair, direction);
    const double length = rho / direction.dot(image);
    if (!(length > 0)) return;
    solution += length * direction;
    residual -= length * image;
  }
}

void FewNegativeCone::apply_jacobian(VectorView direction, VectorRef out) const {
  out = (1 + square_ / 2) * direction + x0_.dot(direction) / 2 * x0_;
  const Vector& mu = pairs_.magnitudes();
  if (mu.size() == 0) return;
  const Vector along = lapack::product(Op::kTransposed, pairs_.vectors(), direction);
  Vector on_vectors = (overlaps_.squaredNorm() * along + along.dot(overlaps_) * overlaps_) / 2;
  if (inverse_ != nullptr) {
    Vector across = direction, solution(direction.size());
    lapack::gemv(Op::kPlain, -1, pairs_.vectors(), along, 1, across);
    for (Index j = 0; j < mu.size(); ++j) {
      const double weight = mu[j] / 2, overlap = overlaps_[j];
      out -= weight * overlap * along[j] * resolved_x0_.col(j);
      on_vectors[j] += weight * resolved_x0_.col(j).dot(overlap * direction + along[j] * x0_);
      if (tolerances_[j] >= 1) continue;
      solution.setZero();
      solve_shifted(j, across, tolerances_[j], solution);
      out -= weight * overlap * overlap * solution;
    }
  }
  lapack::gemv(Op::kPlain, -1, pairs_.vectors(), on_vectors, 1, out);
}

}  // namespace iqp
