// How well the decisions determine θ. All of this throws LostDefiniteness where the prediction has
// no Jacobian.
#pragma once

#include "iqp/estimator/statistics/prior.hpp"
#include "iqp/estimator/statistics/profile.hpp"

namespace iqp {

// What the prior and the bounds say of each parameter at θ.
struct PriorAt {
  PriorAt(const ProblemMap& map, const Prior& prior, const Vector& theta);

  Mask is_at_bound;
  Mask is_stated;      // the map's penalty covers it
  Vector widths;       // the change that counts as large. It is zero for a parameter that is held.
  Vector flat_widths;  // of a prior so wide that it stands for none
  Vector precisions;
};

// The parameters in which χ² levels off. A bound that only the noise reaches has a curvature in χ²,
// and yet may be anywhere beyond.
struct OpenParameters {
  OpenParameters(const ProblemMap& map, const Profile& profile, const Vector& widths,
                 const Resources& resources);

  Mask is_open;
  Mask is_resting;  // its variable could as well stay on one of its bounds throughout
  Vector sides;     // 1 or −1 where just that side is known to be open
};

// Each root has columns whose outer products sum to a covariance of θ.
struct Errors {
  Matrix covariance_root;  // a range counts with half its width
  Vector smoothing_root;   // a further row of that, for log μ
  // Its first columns stem from the noise, and the others from the prior and the ranges.
  Index noise_columns = 0;
  double freedom = 0;  // the effective degrees of freedom
  // From the decisions alone: with the flat widths, and no penalty.
  Matrix data_root;
  Mask is_idle;  // a whole width changes χ² less than chance does
};

struct ErrorOptions {
  double largest_mu;  // see typical_smoothing
  bool identifies;    // whether `data_root` and `is_idle` are wanted
  bool centers;       // whether θ moves to the middle of its ranges
};

// Takes one of the next two ways, by the map's size.
Errors errors_at(const ProblemMap& map, Profile& profile, const PriorAt& prior,
                 ErrorOptions options, const Resources& resources);
Errors matrix_errors(const ProblemMap& map, Profile& profile, const PriorAt& prior,
                     ErrorOptions options, const Resources& resources);
Errors drawn_errors(const ProblemMap& map, const Profile& profile, const PriorAt& prior,
                    bool identifies, const Resources& resources);

// The gradient's covariance is that of independent errors, plus the outer products of the blocks'
// scores times this. `scatter` is their sum of squares, in the metric of the covariance of θ.
double weight_of_scores(const Targets& targets, double scatter, double freedom);

// What is reported. The first two are for the map's values, and the others for θ.
struct ValueErrors {
  Vector standard_errors;
  Mask is_unidentified;
  Mask is_idle, is_at_bound;
  Vector theta_errors;
};

ValueErrors value_errors(const ProblemMap& map, Profile& profile, const Prior& prior,
                         ErrorOptions options, const Resources& resources);

}  // namespace iqp
