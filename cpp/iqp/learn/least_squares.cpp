#include "iqp/learn/least_squares.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {
namespace {

// The smoothing gives a gradient to variables that the model holds at a limit. With more at first,
// the fit would shrink G to keep its soft limits.
constexpr double kFirstSmoothing = 1e-2, kLastSmoothing = 1e-6, kFinestSmoothing = 1e-12;
constexpr double kStudentFreedom = 4, kHeldWidth = 1e-30;

double least_smoothing(const Vector& noise) {
  return std::clamp(1e-2 * noise.cwiseAbs2().mean(), kFinestSmoothing, kLastSmoothing);
}

class LeastSquares {
 public:
  LeastSquares(ProblemMap& map, const Observations& observed, Prior prior, const Settings& settings,
               int threads)
      : map_(map),
        observed_(observed),
        prior_(std::move(prior)),
        settings_(settings),
        resources_{threads, {}, Stopwatch(settings.time_limit)},
        weights_(observed.weights),
        noise_(Vector::Constant(observed.points.rows(), 0.5)) {}

  Learned run(const std::vector<Vector>& starts) {
    try {
      info_.status = iterate(starts);
    } catch (const OutOfTime&) {
      info_.status = Status::kTimeLimit;
    } catch (const LostDefiniteness&) {
      info_.status = Status::kStalled;
    }
    // What is reported leans on the others only as far as the decisions are few.
    if (at_) learn_noise(std::min(0.3, 1.0 / observed_.points.cols()));
    if (info_.history.empty()) record(HUGE_VAL, HUGE_VAL);
    return {at_ ? at_->theta : starts[0],
            noise_,
            prior_.widths,
            weights_,
            std::move(info_),
            std::move(at_)};
  }

 private:
  Status iterate(const std::vector<Vector>& starts) {
    constexpr int kMostEarlySteps = 15;
    choose_start(starts);
    if (!at_) return Status::kNumericalError;
    if (!record(objective(*at_), 1)) return Status::kStopped;
    for (double mu = kFirstSmoothing;; mu /= 100) {
      if (mu < at_->mu && !smooth_less(mu)) return Status::kStalled;
      if (is_robust_ && mu < 2 * kLastSmoothing) set_gross_cells_aside();
      for (int steps = 1;; ++steps) {
        if (step_.iteration >= settings_.max_iterations) return Status::kMaxIter;
        const bool is_last_stage = mu < 2 * least_smoothing(noise_);
        const double negligible = negligible_gain(is_last_stage), gain = take_step(negligible);
        const double value = objective(*at_);
        if (!record(value, gain / std::max(value, 1e-300))) return Status::kStopped;
        learn_noise();
        if (gain < negligible && is_last_stage) return Status::kSolved;
        if (gain < negligible || (steps >= kMostEarlySteps && !is_last_stage)) break;
      }
    }
  }

  void choose_start(const std::vector<Vector>& starts) {
    for (const Vector& start : starts) {
      auto found = map_.predict(start, kFirstSmoothing, nullptr, resources_);
      if (found && (!at_ || misfit(*found) < misfit(*at_))) at_ = std::move(found);
    }
    if (!at_) return;
    // A prior that is far from the better start must not pull it away.
    prior_.learn_widths(at_->theta, Vector::Ones(map_.count()));
    prior_.widths = prior_.widths.cwiseMax(prior_.usual_widths);
  }

  bool smooth_less(double mu) {
    auto found = map_.predict(at_->theta, mu, &*at_, resources_);
    if (found) at_ = std::move(found);
    damping_ = std::min(damping_, 1.0);
    learn_noise();
    return at_->mu == mu;
  }

  // The objective is half a χ². At the default tolerance no test could notice what is left of it,
  // and each digit more in the tolerance is one more in θ.
  double negligible_gain(bool is_last_stage) const {
    const double usual = std::max(0.05, 0.005 * told_);
    if (!is_last_stage) return 10 * usual;
    return usual * std::min(std::pow(settings_.tolerance / 1e-9, 2), 100.0);
  }

  Matrix squared_scores(const Prediction& at) const {
    return (noise_.cwiseInverse().asDiagonal() * (at.seen - observed_.points)).cwiseAbs2();
  }

  // Until gross cells are set aside, errors follow Student's t, which gives those little weight.
  Matrix cell_weights() const {
    if (!is_robust_) return weights_;
    return weights_.array() * (kStudentFreedom + 1) /
           (kStudentFreedom + squared_scores(*at_).array());
  }

  double misfit(const Prediction& at) const {
    Matrix losses = squared_scores(at);
    if (is_robust_) losses = (kStudentFreedom + 1) * (losses / kStudentFreedom).array().log1p();
    return inner(weights_, losses) / 2;
  }

  double objective(const Prediction& at) const {
    return misfit(at) + ((at.theta - prior_.center).cwiseAbs2().dot(prior_.precisions()) +
                         map_.penalty(at.theta)) /
                            2;
  }

  // Returns the gain, or the model's if that is negligible.
  double take_step(double negligible) {
    constexpr int kMostTrials = 10;
    constexpr double kLeastDamping = 0.1, kMostDamping = 1e20;
    const GaussNewton model(map_, *at_, at_->seen - observed_.points,
                            noise_.cwiseAbs2().cwiseInverse().asDiagonal() * cell_weights(), false,
                            resources_);
    const Vector told = model.told(prior_.precisions());
    told_ = told.sum();
    if (step_.iteration > 0) prior_.learn_widths(at_->theta, told);
    const Vector precisions = prior_.precisions();
    const Vector pull = -model.gradient() - precisions.cwiseProduct(at_->theta - prior_.center);
    const double before = objective(*at_);
    step_.length = step_.cgs_iterations = step_.evaluations = 0;
    for (; step_.evaluations < kMostTrials && damping_ < kMostDamping;
         damping_ = std::max(6 * damping_, kLeastDamping)) {
      const Vector theta = next_theta(model, pull, precisions), step = theta - at_->theta;
      const double expected = step.dot(pull) / 2;
      if (!map_.admits(step) || expected < 0) continue;
      if (expected < negligible / 10 && damping_ == 0) return expected;
      ++step_.evaluations;
      auto trial = map_.predict(theta, at_->mu, &*at_, resources_);
      const double gain = trial ? before - objective(*trial) : -HUGE_VAL;
      if (gain > 0) {
        at_ = std::move(trial);
        step_.length = 1;
        damping_ *= gain > 0.7 * expected ? 0.1 : gain > 0.3 * expected ? 0.5 : 2;
        // A small gain under needless damping says nothing of what is left.
        return gain > 1.5 * expected ? std::max(gain, negligible) : gain;
      }
      if (expected < negligible) break;
      // The data may outweigh the prior's metric by any factor, and damping must be felt.
      damping_ = std::max(damping_, 0.1 * expected / step.cwiseAbs2().dot(prior_.metric()));
    }
    return 0;
  }

  // A parameter that its bound stops is held there, and the others make up for it.
  Vector next_theta(const GaussNewton& model, const Vector& pull, Vector precisions) {
    constexpr double kHeld = 1 / (kHeldWidth * kHeldWidth);
    for (Vector aim = at_->theta + pull, found;;) {
      const Vector within = map_.clamped(aim);
      const Mask stops = aim.array() != within.array() && within.array() == at_->theta.array() &&
                         precisions.array() < kHeld;
      if (found.size() > 0 && !stops.any()) return within;
      precisions = stops.select(kHeld, precisions);
      found = model.step(pull, precisions, damping_, prior_.metric(), step_.cgs_iterations);
      aim = at_->theta + found;
    }
  }

  // Each variable's variance is pulled towards the pooled one. A large share keeps a variable that
  // happens to fit well from ruling the fit.
  void learn_noise(double pooled_share = 0.3) {
    constexpr double kLeastFreedom = 0.3, kLeastExplained = 0.01;
    const Vector counts = weights_.rowwise().sum();
    const Vector squares =
        cell_weights().cwiseProduct((at_->seen - observed_.points).cwiseAbs2()).rowwise().sum();
    Vector own = squares.cwiseQuotient(counts.cwiseMax(1e-300));
    // A variable whose whole spread is error says nothing of the errors of those that do move.
    const Vector says = counts.array() * (1 - own.array()).max(kLeastExplained).square();
    const double pooled = says.dot(own) / says.sum();
    own = (counts.array() > 0).select(own, pooled);
    const double freedom = std::max(1 - told_ / counts.sum(), kLeastFreedom);
    noise_ = (((1 - pooled_share) * own.array() + pooled_share * pooled) / freedom).sqrt();
    if (observed_.noise.size() > 0)
      noise_ = is_robust_ ? noise_.cwiseMax(observed_.noise) : observed_.noise;
    // The smoothing is an error too, which the model must not be bent to explain.
    noise_ = noise_.cwiseMax(0.3 * std::sqrt(at_->mu));
  }

  // A cell is gross where it is far off both in noise and in spreads.
  void set_gross_cells_aside() {
    constexpr double kInNoise = 10, kInSpreads = 0.5;
    const auto distances = (at_->seen - observed_.points).array().abs();
    weights_ = (squared_scores(*at_).array() > kInNoise * kInNoise && distances > kInSpreads)
                   .select(0, weights_);
    is_robust_ = false;
    learn_noise();
  }

  // False when the observer asks to stop.
  bool record(double merit, double residual) {
    step_.iteration = info_.history.size();
    step_.merit = merit;
    step_.residual = residual;
    step_.smoothing = at_ ? at_->mu : kFirstSmoothing;
    step_.seconds = resources_.clock.seconds();
    info_.history.push_back(step_);
    return !(settings_.observer && settings_.observer(step_));
  }

  ProblemMap& map_;
  const Observations& observed_;
  Prior prior_;
  const Settings& settings_;
  const Resources resources_;
  std::optional<Prediction> at_;
  Matrix weights_;
  Vector noise_;
  bool is_robust_ = true;
  double damping_ = 0, told_ = 0;
  Step step_;
  Info info_;
};

Vector precisions_of(const Vector& widths, const IndexVector& groups) {
  return gathered(widths.cwiseMax(kHeldWidth).cwiseAbs2().cwiseInverse(), groups);
}

}  // namespace

Vector Prior::precisions() const {
  constexpr double kFlatWidth = 1e5;
  return precisions_of((is_flat.array() && usual_widths.array() > 0).select(kFlatWidth, widths),
                       groups);
}

Vector Prior::metric() const { return precisions_of(usual_widths.cwiseMin(widths), groups); }

// MacKay's update, with the usual width as one more observation. A width falls by half at most, as
// the data have not had their say at first.
void Prior::learn_widths(const Vector& theta, const Vector& told) {
  Vector squares = usual_widths.cwiseAbs2(), counts = Vector::Ones(widths.size());
  for (Index j = 0; j < theta.size(); ++j) {
    squares[groups[j]] += std::pow(theta[j] - center[j], 2);
    counts[groups[j]] += told[j];
  }
  const Vector learned = squares.cwiseQuotient(counts).cwiseSqrt().cwiseMax(widths / 2);
  widths = (usual_widths.array() > 0).select(learned, 0);
}

Learned least_squares(ProblemMap& map, const Observations& observed, Prior prior,
                      const std::vector<Vector>& starts, const Settings& settings, int threads) {
  return LeastSquares(map, observed, std::move(prior), settings, threads).run(starts);
}

Matrix covariance_root(ProblemMap& map, const Observations& observed, const Prior& prior,
                       const Vector& theta, const Prediction* near, Index block_count,
                       int threads) {
  const Resources resources{threads};
  const auto at = map.predict(theta, least_smoothing(observed.noise), near, resources);
  if (!at) return {};
  try {
    const GaussNewton model(
        map, *at, at->seen - observed.points,
        observed.noise.cwiseAbs2().cwiseInverse().asDiagonal() * observed.weights, true, resources);
    return model.covariance_root(prior.precisions(), block_count, observed.weights.sum());
  } catch (const LostDefiniteness&) {
    return {};
  }
}

}  // namespace iqp
