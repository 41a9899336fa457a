// The estimator behind fit and calibrate: least squares on decisions, from several starts.
#pragma once

#include "iqp/estimator/statistics/draws.hpp"
#include "iqp/estimator/statistics/noise_model.hpp"
#include "iqp/iteration/settings.hpp"

namespace iqp {

// What is believed of θ before the fit.
struct InitialGuess {
  Prior prior;
  // The first has any learned bounds close to the decisions. Most random starts are drawn about the
  // last.
  std::vector<Vector> starts;
  // In standard deviations: a unit for each variable in which its noise may be like the others'.
  Vector noise_units{};
  // The user's value and a convex estimate. Either may be empty. The answer fits no worse.
  Vector first_value{}, convex_estimate{};
  // Whether no variable is hidden. The values that meet the decisions then form a convex set, so
  // the convex estimate's basin needs no other start to confirm it.
  bool is_wholly_observed = false;
};

// Whatever the status, θ is the best that was reached. The status is kNumericalError where no start
// has a solution for every decision.
struct Estimate {
  Info info;
  Vector theta, widths;  // the second are the prior's, as learned
  Vector noise;          // of each variable, as measured
  CellMask outliers;
  Matrix predicted;      // if the status is kSolved
  double smoothing = 0;  // μ, if it was to be kept

  // Signs of a poor fit: see NoiseModel and Multistart.
  double tail_ratio = 1, excess_over_stated = 1;
  bool is_unconfirmed = false;
  // Outliers have widened a variable's unit, so the estimate has stopped for better units.
  bool is_distorted = false;
  // For each of the map's `log_sizes`: it has grown far, and could grow without end.
  Mask has_run_away;
  // For each parameter. Another start fits as well, with a value beyond its standard error.
  Mask is_ambiguous;

  std::optional<ValueErrors> errors;  // if they were asked for
};

struct EstimateOptions {
  bool needs_uncertainty = false;
  bool keeps_smoothing = false;  // or else the estimate goes on to the sharp model
  bool stops_if_distorted = false;
};

// `settings.max_iterations` is for all starts together, and the time limit is that of `resources`.
Estimate estimate(const ProblemMap& map, Predictor& predictor, Observations observed,
                  const InitialGuess& guess, EstimateOptions options, const Settings& settings,
                  const Resources& resources);

// A θ that was estimated earlier, with this noise and smoothing. The map must outlive this.
struct EarlierEstimate {
  // Each returns nothing where θ has no Jacobian.
  std::optional<ValueErrors> errors(const Resources& resources) const;
  std::optional<Draws> draws(const Resources& resources) const;

  const ProblemMap& map;
  Observations observed;
  Vector noise;
  Prior prior;
  Vector theta;
  double smoothing;
};

}  // namespace iqp
