#include "iqp/estimator/descent.hpp"

namespace iqp {

// A variable that is all noise would otherwise count as smoothed at once.
double typical_smoothing(const Prediction& near, const BoundedCells& observed) {
  Vector shares = observed.signal_shares.array().square() + kUnseen * kUnseen;
  shares /= shares.sum();
  auto at = near.moved(near.theta, 1 / kSmoothingRange);
  if (!at) return near.mu;
  const Matrix sharp = at->cells();
  std::vector<double> moves{0};
  while (at->mu < kSmoothingRange && (at = at->moved(near.theta, 10 * at->mu))) {
    const Vector move = (at->cells() - sharp).rowwise().norm() / std::sqrt(sharp.cols());
    const double before = moves.back();
    moves.push_back(
        std::max(move.cwiseQuotient(observed.units).cwiseMin(kFullMove).dot(shares), before));
    if (at->mu > 0.5 && (1 - kRangePrecision) * moves.back() < before + kOnBound) break;
  }
  if (moves.back() < kOnBound) return near.mu;
  const double aim = kFirstSmoothingShare * moves.back();
  const auto k = std::lower_bound(moves.begin(), moves.end(), aim) - moves.begin();
  return std::pow(10, k - (moves[k] - aim) / (moves[k] - moves[k - 1])) / kSmoothingRange;
}

PredictionPtr sharpened(const PredictionPtr& at, double first_mu) {
  for (double mu = std::max(kFactorRounding * first_mu, kLeastMu); mu < at->mu; mu /= kUnseen) {
    if (auto sharp = at->moved(at->theta, mu)) return sharp;
  }
  return at;
}

Loss Descent::loss() const {
  return {noise_.targets(), noise_.precisions(), noise_.weight(),
          prior_.center,    prior_.precisions(), prior_.metric()};
}

double Descent::negligible_gain() const { return std::max(kLeastGain, kUnseen * freedom_.sum()); }

Vector Descent::least_theta(double mu) const {
  return map_->least_theta(at()->theta,
                           kLeastCurvature * mu * noise_.units().cwiseAbs2().cwiseInverse());
}

double Descent::learn_prior(bool learns_mu) {
  const GaussNewton model = steps_.model(loss());
  freedom_ = model.freedom(prior_.precisions(), learns_mu ? kUnseen : kHeldPrecision);
  prior_.learn(at()->theta, freedom_);
  return model.smoothing_bias();
}

void Descent::find_basin() {
  const Vector theta = at()->theta;
  const double mu = at()->mu;
  const Prior first = prior_;
  continuation();
  // Suspects with a good share of the misfit have bent this fit, so it cannot judge them.
  const double misfit = loss().chi_squares(*at()).sum();
  noise_.set_aside_suspects(*at());
  if (loss().chi_squares(*at()).sum() >= (1 - kRareShare) * misfit) return;
  if (auto start = at()->moved(theta, mu)) steps_.move_to(std::move(start));
  prior_ = first;
  continuation();
}

void Descent::continuation() {
  while (at()->mu > kLastLevelShare * first_mu_) {
    noise_.pool_variances(*at());
    if (at()->mu < first_mu_) learn_prior(false);
    prior_.learn_tails(at()->theta);
    const double mu = at()->mu / kLevelFactor,
                 negligible = std::max(kRoughness * negligible_gain(),
                                       kUnseen * noise_.targets()->cells.size() / 2);
    const StepLimits level{mu, first_mu_, least_theta(mu), kStepsPerLevel, negligible, true};
    if (steps_.minimize(loss(), level) < negligible) break;
  }
  basin_mu_ = at()->mu;
  steps_.move_to(at());
}

void Descent::outer_loop(bool learns_mu, bool is_final) {
  for (int round = 0; is_final || round < kMostRounds; ++round) {
    noise_.learn_variances(*at(), freedom_.sum(), is_final);
    const Vector widths = prior_.widths;
    const double bias = learn_prior(learns_mu), mu = at()->mu;
    // The widths may drift far in rounds that each gain little.
    const bool is_drifting =
        ((prior_.widths - widths).array().abs() > kWidthDrift * widths.array()).any();
    const double accuracy = is_final ? std::min(std::pow(tolerance_, 2), 1 / kUnseen) : kRoughness;
    StepLimits limits{mu, mu, {}, 1, accuracy * negligible_gain()};
    if (learns_mu) {
      // Once the smoothing cannot be seen in the data, less of it would only cost the gradient.
      if (bias > 1) limits.least_mu = kLeastMu;
      limits.most_mu = first_mu_;
      limits.least_theta = least_theta(mu / kLevelFactor);
    }
    if (steps_.minimize(loss(), limits) < limits.negligible &&
        (is_final ? !is_drifting || round >= kMostRounds : !noise_.find_outliers(*at())))
      return;
  }
}

// Where the smoothing explains much, θ must follow it down, as the sharp model alone would have no
// gradient. Following it further would put an LP's costs on a tie, to fit the noise.
void Descent::finish(bool keeps_smoothing) {
  if (keeps_smoothing) return outer_loop(true, true);
  PredictionPtr best = sharpened(at(), first_mu_);
  const Loss fixed = loss();
  const auto value = [&](const PredictionPtr& point) { return 2 * fixed.value(*map_, *point); };
  for (const double last = kLastLevelShare * at()->mu;
       at()->mu > last && value(best) > value(at()) + kRuledOut + freedom_.sum();) {
    const double mu = std::max(at()->mu / kLevelFactor, best->mu);
    auto sharper = mu < at()->mu ? at()->moved(at()->theta, mu) : nullptr;
    if (!sharper) break;
    steps_.move_to(std::move(sharper));
    steps_.minimize(fixed,
                    {mu, mu, least_theta(mu), kStepsPerLevel, kRoughness * negligible_gain()});
    sharper = sharpened(at(), first_mu_);
    if (value(sharper) < value(best) - kRuledOut) best = std::move(sharper);
  }
  finish_from(std::move(best));
}

// Without a Jacobian at the sharp point, the smoothed model has already done the work.
void Descent::finish_from(PredictionPtr sharp) {
  steps_.move_to(std::move(sharp));
  try {
    outer_loop(false, true);
  } catch (const LostDefiniteness&) {
  }
  steps_.move_to(at());
}

}  // namespace iqp
