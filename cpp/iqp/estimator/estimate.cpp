#include "iqp/estimator/estimate.hpp"

#include <cmath>

#include "iqp/estimator/local_predictor.hpp"
#include "iqp/estimator/multistart.hpp"

namespace iqp {
namespace {

// Calls `work` with the estimate's profile and its typical smoothing.
template <typename Result, typename Work>
std::optional<Result> at_profile(const EarlierEstimate& found, const Resources& resources,
                                 Work work) {
  const BoundedCells cells(found.observed, found.map.cell_bounds(),
                           Vector::Ones(found.noise.size()));
  LocalPredictor predictor(found.map, resources);
  const auto few = predictor.predict(found.theta, kTrialMu, cells.decisions(ranking_sample(cells)));
  if (!few) return {};
  const bool is_smooth = found.smoothing > 0;
  const double largest_mu = typical_smoothing(*few, cells);
  const auto at = predictor.predict(
      found.theta, is_smooth ? found.smoothing : kTrialMu * largest_mu, cells.decisions);
  if (!at) return {};
  Profile profile(found.map, is_smooth ? at : sharpened(at, largest_mu),
                  Targets::of(cells.cells, cells.weights, cells.block_count(), cells.times),
                  found.noise.cwiseMax(kLeastNoise).cwiseAbs2().cwiseInverse(), is_smooth);
  try {
    return work(profile, largest_mu);
  } catch (const LostDefiniteness&) {
    return {};
  }
}

class Estimator {
 public:
  Estimator(const ProblemMap& map, Predictor& predictor, Observations observed,
            const InitialGuess& guess, EstimateOptions options, const Settings& settings,
            const Resources& resources)
      : map_(map),
        guess_(guess),
        options_(options),
        count_(observed.cells.cols()),
        observed_(std::make_shared<BoundedCells>(std::move(observed), map.cell_bounds(),
                                                 guess.noise_units)),
        monitor_{settings, resources},
        search_(map, predictor, observed_, guess, monitor_) {}

  Estimate run() {
    found_.is_ambiguous = Mask::Constant(map_.count(), false);
    found_.theta = guess_.prior.center;
    found_.has_run_away = Mask::Constant(map_.log_sizes(found_.theta).size(), false);
    found_.widths = guess_.prior.widths;
    found_.noise = Vector::Constant(observed_->cells.rows(), NAN);
    found_.outliers = CellMask::Constant(observed_->cells.rows(), count_, false);
    Status& status = found_.info.status;
    attempt([&] { status = descend(); });
    if (search_.best()) report(*search_.best());
    const bool may_go_on =
        status == Status::kSolved ||
        (options_.needs_uncertainty && (status == Status::kMaxIter || status == Status::kStalled));
    if (may_go_on && !found_.is_distorted && !search_.best()->noise().observed().is_sample)
      attempt([&] { assess(*search_.best()); });
    if (monitor_.history.empty()) monitor_.history.push_back({0, HUGE_VAL, 0, 0, 0, 0, HUGE_VAL});
    found_.info.history = std::move(monitor_.history);
    return std::move(found_);
  }

 private:
  void attempt(const std::function<void()>& work) {
    try {
      work();
    } catch (const Monitor::Halt& halt) {
      found_.info.status = halt.status;
    } catch (const OutOfTime&) {
      found_.info.status = Status::kTimeLimit;
    } catch (const LostDefiniteness&) {
      found_.info.status = Status::kStalled;
    }
  }

  Status descend() {
    if (!search_.run()) {
      monitor_.resources.checkpoint();  // a map may have failed for lack of time
      return monitor_.history.empty() ? Status::kNumericalError : Status::kStalled;
    }
    Descent& best = *search_.best();
    found_.is_distorted =
        options_.stops_if_distorted && (best.noise().outliers().rowwise().any() &&
                                        kDistortion * observed_->robust_deviations.array() < 1)
                                           .any();
    if (found_.is_distorted) return Status::kSolved;
    best.finish(options_.keeps_smoothing);
    for (const Vector& theta : {guess_.first_value, guess_.convex_estimate}) {
      if (options_.keeps_smoothing || theta.size() == 0) continue;
      const Profile profile(map_, best.at(), best.noise().targets(),
                            best.noise().weight() * best.noise().precisions());
      if (auto first = profile.within(theta, 0)) best.finish_from(std::move(first));
    }
    return Status::kSolved;
  }

  void report(const Descent& best) {
    const NoiseModel& noise = best.noise();
    found_.theta = best.at()->theta;
    found_.smoothing = options_.keeps_smoothing ? best.at()->mu : 0;
    found_.widths = best.prior().widths;
    found_.noise = noise.measured_noise(*best.at(), best.freedom().sum());
    for (Index k = 0; k < best.at()->decisions.size(); ++k)
      found_.outliers.col(best.at()->decisions[k]) = noise.outliers().col(k);
    if (found_.info.status != Status::kSolved) return;
    found_.predicted.setZero(observed_->cells.rows(), count_);
    found_.predicted(Eigen::all, best.at()->decisions) = best.at()->cells();
    found_.is_unconfirmed = search_.is_unconfirmed();
    found_.tail_ratio = noise.tail_ratio(*best.at());
    found_.excess_over_stated = noise.excess_over_stated(*best.at());
  }

  void assess(const Descent& best) {
    const Resources& resources = monitor_.resources;
    const Vector& noise = observed_->noise.size() > 0 ? observed_->noise : found_.noise;
    Profile profile(map_, best.at(), best.noise().targets(), noise.cwiseAbs2().cwiseInverse(),
                    options_.keeps_smoothing);
    find_runaways(profile, best.freedom());
    const ErrorOptions options{best.first_mu(), options_.needs_uncertainty, true};
    if (options_.needs_uncertainty) {
      const ValueErrors& errors =
          found_.errors.emplace(value_errors(map_, profile, best.prior(), options, resources));
      found_.is_ambiguous =
          search_.disagreements(errors.theta_errors).array() && !errors.is_unidentified.array();
    } else if (map_.count() <= kMostForErrors && !map_.is_matrix_free()) {
      const Errors errors =
          errors_at(map_, profile, {map_, best.prior(), found_.theta}, options, resources);
      found_.is_ambiguous = search_.disagreements(errors.covariance_root.rowwise().norm());
    }
    found_.theta = profile.at().theta;
  }

  // Among thousands, each cannot be tried, and is judged by whether the data still hold it.
  void find_runaways(const Profile& profile, const Vector& freedom) {
    const double far = std::log(kRunawayFactor);
    const Vector& theta = profile.at().theta;
    const Vector growth = map_.log_sizes(theta) - map_.log_sizes(guess_.prior.center);
    for (const Index j : positions(growth.array() > far)) {
      const Vector step = map_.growth_step(j);
      found_.has_run_away[j] =
          map_.is_matrix_free() ? 2 * step.dot(freedom) < 1 : profile.allows(theta + far * step);
    }
  }

  const ProblemMap& map_;
  const InitialGuess& guess_;
  const EstimateOptions options_;
  const Index count_;
  const CellsPtr observed_;
  Monitor monitor_;
  Multistart search_;
  Estimate found_;
};

}  // namespace

Estimate estimate(const ProblemMap& map, Predictor& predictor, Observations observed,
                  const InitialGuess& guess, EstimateOptions options, const Settings& settings,
                  const Resources& resources) {
  return Estimator(map, predictor, std::move(observed), guess, options, settings, resources).run();
}

std::optional<ValueErrors> EarlierEstimate::errors(const Resources& resources) const {
  return at_profile<ValueErrors>(*this, resources, [&](Profile& profile, double largest_mu) {
    return value_errors(map, profile, prior, {largest_mu, true, false}, resources);
  });
}

std::optional<Draws> EarlierEstimate::draws(const Resources& resources) const {
  return at_profile<Draws>(*this, resources, [&](Profile& profile, double largest_mu) {
    return Draws(map, profile, prior, largest_mu, resources);
  });
}

}  // namespace iqp
