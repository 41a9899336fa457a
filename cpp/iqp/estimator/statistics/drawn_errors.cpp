// The errors of θ for a matrix-free map, from seeded draws. Each is one solve by products.
#include <cmath>

#include "iqp/estimator/least_squares/gauss_newton.hpp"
#include "iqp/estimator/statistics/uncertainty.hpp"

namespace iqp {
namespace {

// `model` has no penalty. Products find a null vector only if the right-hand side has a fair part
// along it. So the null vectors within a block, those across blocks and the noise are drawn apart.
void set_data_root(const GaussNewton& model, const PriorAt& prior, double for_mu, Errors& found) {
  const Vector& widths = prior.widths;
  const Index count = widths.size();
  const Vector diagonal = model.blocks()->diagonal();
  found.is_idle = widths.array() > 0 && diagonal.array() * widths.array().square() < 1;
  const Vector precisions = prior.flat_widths.cwiseAbs2()
                                .cwiseInverse()
                                .cwiseMax(kSumRounding * diagonal)
                                .cwiseMin(kHeldPrecision);
  const BlockDiagonal inverse = model.blocks()->inverse(precisions);
  ConjugateDirections solver = model.solver(with_mu(for_mu, precisions));
  const auto solved = [&](const Vector& gradient, double tolerance) -> Vector {
    return solver.solve(with_mu(0, gradient), tolerance, kMostProducts).tail(count);
  };
  const Vector scales = (diagonal + precisions).cwiseSqrt().cwiseInverse();
  std::mt19937_64 random;
  Matrix root(count, 3 * kFewProbes);
  for (int d = 0; d < kFewProbes; ++d) {
    const Vector signs = random_signs(count, random);
    root.col(3 * d) =
        inverse.product(precisions.cwiseProduct(prior.flat_widths).cwiseProduct(signs));
    root.col(3 * d + 1) = solved(model.blocks()->product(scales.cwiseProduct(signs)) / kWidening,
                                 kCgTolerance / std::sqrt(d == 0 ? count : 1));
    root.col(3 * d + 2) = solved(model.linearization().random_gradient(d), kCgTolerance);
  }
  found.data_root =
      (widths.array() > 0).cast<double>().matrix().asDiagonal() * root / std::sqrt(kFewProbes);
}

}  // namespace

// θ's error solves H·δ = s + p, for the gradient s of the noise and that of the prior, p.
Errors drawn_errors(const ProblemMap& map, const Profile& profile, const PriorAt& prior,
                    bool identifies, const Resources& resources) {
  const Index count = map.count();
  const Vector& theta = profile.at().theta;
  const std::shared_ptr<const Linearization> linear =
      profile.at().linearize(profile.informative_targets(), profile.precisions(), false);
  const GaussNewton model(map, theta, linear, 1, map.penalty(theta), resources);
  const double for_mu = profile.learns_smoothing ? std::pow(kStatedWidth, -2) : kHeldPrecision;
  Errors found;
  found.freedom = model.freedom(prior.precisions, for_mu).sum();
  found.noise_columns = kProbes;
  std::mt19937_64 random;

  Matrix gradients = Matrix::Zero(1 + count, kProbes + kFewProbes);
  for (int d = 0; d < kProbes; ++d)
    gradients.col(d).tail(count) = linear->random_gradient(d) / std::sqrt(kProbes);
  const Matrix scores = model.block_scores();
  const BlockDiagonal covariance = model.blocks()->inverse(prior.precisions);
  double scatter = 0;
  for (const auto score : scores.colwise()) scatter += score.dot(covariance.product(score));
  // Several blocks may share a draw, with random signs.
  const Vector factors = weight_of_scores(*profile.targets(), scatter, found.freedom) *
                         random_signs(scores.cols(), random);
  for (Index b = 0; b < scores.cols(); ++b) {
    gradients.col(b % kProbes) +=
        factors[b] * with_mu(linear->sums.smoothing_scores[b], scores.col(b));
  }
  const Vector roots =
      (prior.precisions.array() < kHeldPrecision).select(prior.precisions.cwiseSqrt(), 0);
  for (auto gradient : gradients.bottomRightCorner(count, kFewProbes).colwise()) {
    gradient = roots.cwiseProduct(random_signs(count, random));
    if (const auto& penalty = model.penalty())
      gradient += penalty->transposed_product(random_signs(penalty->residuals.size(), random));
    gradient /= std::sqrt(kFewProbes);
  }

  ConjugateDirections solver = model.solver(with_mu(for_mu, prior.precisions));
  const Vector is_free = with_mu(profile.learns_smoothing, roots.cwiseSign());
  // The prior's draws come first, and find the directions that the data determine poorly. A random
  // vector has only a small part along any one of those, which a rough solve would miss.
  for (Index d = gradients.cols() - 1; d >= 0; --d) {
    const double tolerance = kCgTolerance / std::sqrt(d < kProbes ? 1 : count);
    gradients.col(d) = is_free.cwiseProduct(
        solver.solve(is_free.cwiseProduct(gradients.col(d)), tolerance, kMostProducts));
  }
  found.smoothing_root = gradients.row(0);
  found.covariance_root = gradients.bottomRows(count);
  if (identifies) set_data_root({map, theta, linear, 1, {}, resources}, prior, for_mu, found);
  return found;
}

}  // namespace iqp
