#include "iqp/estimator/least_squares/gauss_newton.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

GaussNewton::GaussNewton(const ProblemMap& map, const Vector& theta,
                         std::shared_ptr<const Linearization> linearization, double weight,
                         std::optional<Penalty> penalty, const Resources& resources)
    : map_(map),
      theta_(theta),
      resources_(resources),
      linearization_(std::move(linearization)),
      weight_(weight),
      penalty_(std::move(penalty)),
      gradient_(1 + map.count()) {
  const GaussNewtonSums& sums = linearization_->sums;
  const Index dense = sums.normal.rows();
  gradient_ << sums.smoothing_scores.sum(), sums.scores.rowwise().sum();
  matrix_.resize(1 + dense, 1 + dense);
  matrix_ << sums.smoothing_bias, sums.smoothing_overlap.head(dense).transpose(),
      sums.smoothing_overlap.head(dense), sums.normal;
  // Beside an approximation, the exact overlap could make the matrix indefinite.
  if (dense < map.count())
    matrix_.row(0).tail(dense).setZero(), matrix_.col(0).tail(dense).setZero();
  gradient_ *= weight;
  matrix_ *= weight;
  if (dense < map.count() && map.blocks())
    blocks_.emplace(*map.blocks(), weight * sums.preconditioner);
  if (dense < map.count()) spectra_ = map.spectra(theta, sums.preconditioner);
  for (Spectrum& spectrum : spectra_) spectrum.values *= weight;
  if (penalty_) add_penalty();
}

void GaussNewton::add_penalty() {
  const Index count = map_.count(), dense = matrix_.rows() - 1;
  gradient_.tail(count) += penalty_->transposed_product(penalty_->residuals);
  penalty_matrix_.setZero(1 + dense, 1 + dense);
  for (Index j = 0; j < dense; ++j) {
    penalty_matrix_.col(1 + j).tail(dense) =
        penalty_->transposed_product(penalty_->product(Vector::Unit(count, j))).head(dense);
  }
  matrix_ += penalty_matrix_;
  std::mt19937_64 random;
  for (int probe = 0; blocks_ && probe < kProbes; ++probe) {
    const Vector signs = random_signs(penalty_->residuals.size(), random);
    blocks_->add_outer(penalty_->transposed_product(signs / std::sqrt(kProbes)));
  }
}

Matrix GaussNewton::factor(const Vector& precisions, double damping) const {
  resources_.checkpoint();
  Matrix lower = matrix_;
  const Index dense = lower.rows() - 1;
  lower.diagonal() += precisions.head(1 + dense);
  if (damping > 0) map_.add_boundary_metric(theta_, damping, lower.bottomRightCorner(dense, dense));
  if (!cholesky_with_ridge(lower)) throw LostDefiniteness();
  return lower;
}

Vector GaussNewton::product(const Vector& step) const {
  resources_.checkpoint();
  const Vector theta = step.tail(map_.count()), &overlap = linearization_->sums.smoothing_overlap;
  const Matrix& normal = linearization_->sums.normal;
  Vector image(step.size());
  image << linearization_->sums.smoothing_bias * step[0] + overlap.dot(theta), step[0] * overlap;
  if (theta.isZero(0)) return weight_ * image;
  image.tail(theta.size()) += normal.rows() == theta.size()
                                  ? lapack::product(lapack::Op::kPlain, normal, theta)
                                  : linearization_->normal_product(theta);
  image *= weight_;
  if (penalty_) image.tail(map_.count()) += penalty_->transposed_product(penalty_->product(theta));
  return image;
}

Matrix GaussNewton::block_scores() const {
  const Matrix& scores = linearization_->sums.scores;
  return weight_ * scores.leftCols(scores.cols() > 1 ? scores.cols() : 0);
}

Vector GaussNewton::freedom(const Vector& prior, double for_mu) const {
  const Index dense = matrix_.rows() - 1, rest = prior.size() - dense;
  Matrix covariance = factor(with_mu(for_mu, prior), 0);
  lapack::cholesky_inverse(covariance);
  Vector variances = Vector::Zero(prior.size());
  variances.head(dense) = covariance.diagonal().tail(dense);
  if (blocks_) variances.tail(rest) = blocks_->inverse(prior.tail(rest)).diagonal();
  Vector shares = (1 - variances.array() * prior.array()).max(0.0);
  Index first = dense;
  for (const Spectrum& spectrum : spectra_) {
    const auto values = spectrum.values.array();
    const double precision = prior.segment(first, spectrum.count).mean();
    shares.segment(first, spectrum.count).setConstant((values / (values + precision)).mean());
    first += spectrum.count;
  }
  return shares;
}

ConjugateDirections GaussNewton::solver(const Vector& diagonal, double damping) const {
  const Index dense = matrix_.rows(), rest = diagonal.size() - dense;
  const auto precondition = [this, dense, rest, diagonal, lower = factor(diagonal, damping),
                             inverse = blocks_
                                           ? std::optional(blocks_->inverse(diagonal.tail(rest)))
                                           : std::nullopt](Vector v) {
    lapack::cholesky_solve(lower, v.head(dense));
    if (inverse) v.tail(rest) = inverse->product(v.tail(rest));
    Index first = dense;
    Vector before;
    for (const Spectrum& spectrum : spectra_) {
      auto part = v.segment(first, spectrum.count);
      const double shift = diagonal.segment(first, spectrum.count).mean();
      if (spectrum.compensation) part += spectrum.compensation_adjoint(before);
      before = part;
      part =
          spectrum.from_basis(spectrum.to_basis(part).array() / (spectrum.values.array() + shift));
      if (spectrum.compensation) v.segment(dense, first - dense) += spectrum.compensation(part);
      first += spectrum.count;
    }
    return v;
  };
  if (rest == 0) return {nullptr, precondition};
  return {
      [this, diagonal](const Vector& v) -> Vector { return product(v) + diagonal.cwiseProduct(v); },
      precondition};
}

}  // namespace iqp
