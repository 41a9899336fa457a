#include <cmath>

#include "iqp/estimator/least_squares/gauss_newton.hpp"
#include "iqp/estimator/statistics/uncertainty.hpp"

namespace iqp {
namespace {

// The parameters of the variables that could as well rest on one of their bounds throughout. Only
// the noise draws those off it, so χ² curves and yet levels off on one side.
Mask open_parameters(const ProblemMap& map, const Profile& profile) {
  const CellBounds limits = map.cell_bounds();
  const Matrix &predicted = profile.at().cells(), &weights = profile.targets()->weights;
  Mask rests = Mask::Constant(predicted.rows(), false);
  for (const Matrix* side : {&limits.lower, &limits.upper}) {
    Vector squares = Vector::Zero(rests.size());
    for (Index k = 0; k < predicted.cols(); ++k) {
      squares.array() +=
          (weights.col(k).array() > 0)
              .select(weights.col(k).array() * (predicted.col(k) - side->col(k)).array().square(),
                      0);
    }
    rests = rests.array() || squares.array() * profile.precisions().array() < kRuledOut;
  }
  const IndexVector rows = map.cell_rows();
  return rows.array() >= 0 && rests(rows.cwiseMax(0)).array();
}

}  // namespace

// θ's error solves H·δ = s + p, for the gradient s of the noise and that of the prior, p. The two
// are drawn apart, which shows whose error a parameter has.
Errors drawn_errors(const ProblemMap& map, const Profile& profile, const Prior& prior,
                    const Resources& resources) {
  const Index count = map.count(), block_count = profile.targets()->block_count;
  const PriorAt held(map, prior, profile.at().theta);
  const GaussNewton model(map, profile.at(), profile.targets(), profile.precisions(), false,
                          resources);
  const Vector precisions =
      with_mu(profile.learns_smoothing ? kMuErrorPrecision : kHeldPrecision, held.precisions);
  std::mt19937_64 random;

  const Index draws = block_count > 1 ? std::min<Index>(block_count, kProbes) : kProbes;
  const double freedom = model.freedom(held.precisions, precisions[0]).sum();
  Matrix gradients = Matrix::Zero(count, draws + kFewProbes);
  Vector by_smoothing = Vector::Zero(gradients.cols());
  if (block_count > 1) {
    // Several blocks share a draw, with random signs.
    const Matrix scores = model.block_scores();
    const Vector factors = score_inflation(block_count, freedom, profile.targets()->cell_count()) *
                           random_signs(block_count, random);
    for (Index b = 0; b < block_count; ++b) {
      gradients.col(b % draws) += factors[b] * scores.col(b);
      by_smoothing[b % draws] += factors[b] * model.linearization().sums.smoothing_scores[b];
    }
  } else {
    for (Index d = 0; d < draws; ++d)
      gradients.col(d) = model.linearization().random_gradient(d) / std::sqrt(draws);
  }
  const Vector roots =
      (held.precisions.array() < kHeldPrecision).select(held.precisions.cwiseSqrt(), 0);
  for (auto gradient : gradients.rightCols(kFewProbes).colwise()) {
    gradient = roots.cwiseProduct(random_signs(count, random));
    if (const auto& penalty = model.penalty())
      gradient += penalty->transposed_product(random_signs(penalty->residuals.size(), random));
    gradient /= std::sqrt(kFewProbes);
  }

  Errors found{Matrix(count, gradients.cols()),
               held.is_at_bound,
               {},
               {},
               Vector(gradients.cols()),
               draws,
               freedom};
  ConjugateDirections solver = model.solver(precisions);
  Vector rhs = Vector::Zero(1 + count);
  // The prior's draws come first, as they find the directions that the data leave open.
  for (Index d = gradients.cols() - 1; d >= 0; --d) {
    rhs << profile.learns_smoothing * by_smoothing[d], gradients.col(d);
    const Vector error = solver.solve(rhs, kCgTolerance, kMostProducts);
    found.covariance_root.col(d) = (roots.array() > 0).select(error.tail(count), 0);
    found.smoothing_root[d] = profile.learns_smoothing * error[0];
  }
  const auto widths = held.widths.array();
  const Mask is_open = widths > 0 && open_parameters(map, profile).array();
  for (auto error : found.covariance_root.rightCols(kFewProbes).colwise()) {
    error = is_open.select(random_signs(count, random).cwiseQuotient(std::sqrt(kFewProbes) * roots),
                           error);
  }
  const Vector of_noise = found.covariance_root.leftCols(draws).rowwise().norm(),
               of_prior = found.covariance_root.rightCols(kFewProbes).rowwise().norm();
  found.is_idle =
      is_open.array() || (widths > 0 && model.blocks()->diagonal().array() * widths.square() < 1);
  found.is_confounded =
      widths > 0 && !found.is_idle.array() &&
      of_prior.array() > (kBeyondChance * of_noise.array()).max(kLeastError * widths);
  return found;
}

}  // namespace iqp
