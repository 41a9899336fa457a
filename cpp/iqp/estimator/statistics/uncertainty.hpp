// How well the decisions determine θ.
#pragma once

#include "iqp/estimator/statistics/noise_model.hpp"
#include "iqp/estimator/statistics/prior.hpp"

namespace iqp {

// The χ² away from one θ, at one smoothing.
class Profile {
 public:
  // `at` has all decisions, and is sharp unless its μ is part of the model. The map must outlive
  // this.
  Profile(const ProblemMap& map, PredictionPtr at, TargetsPtr targets, Vector precisions,
          bool learns_mu = false)
      : learns_smoothing(learns_mu),
        map_(map),
        at_(std::move(at)),
        targets_(std::move(targets)),
        precisions_(std::move(precisions)) {}

  const Prediction& at() const { return *at_; }
  const TargetsPtr& targets() const { return targets_; }
  const Vector& precisions() const { return precisions_; }

  // Whether χ² at θ is higher by no more than this; and the prediction there, if so.
  bool allows(const Vector& theta, double most_rise = kRuledOut) const;
  PredictionPtr within(const Vector& theta, double most_rise) const;
  // θ after a step that is straight in the model's values, as the valleys of χ² mostly are.
  Vector moved(const Vector& step) const;
  // How far along `direction` the data allow θ to go, searched from a guess. Infinite from `reach`,
  // and from where a value would vanish.
  double extent(const Vector& direction, double guess, double reach) const;
  void move_to(PredictionPtr other) { at_ = std::move(other); }
  // The rise in χ² after a step in log μ and θ. Infinite if that has no model.
  double rise_after(const Vector& step) const;

  const bool learns_smoothing;

 private:
  // In each of these decisions. Nothing if θ has no model.
  std::optional<Vector> rises(const Vector& theta, const IndexVector& decisions) const;
  bool admits(const Vector& theta) const;

  const ProblemMap& map_;
  PredictionPtr at_;
  const TargetsPtr targets_;
  const Vector precisions_;
};

struct Errors {
  // Columns whose outer products sum to the covariance of θ. A range counts with half its width.
  Matrix covariance_root;
  // The parameters that their bounds hold; those that the decisions at most limit; and those of
  // which they determine only a combination with others.
  Mask is_at_bound, is_idle, is_confounded;
  Vector smoothing_root{};  // a further row of the root, for log μ
  // The root's first columns stem from the noise, and the others from the prior and the ranges.
  Index noise_columns = 0;
  double freedom = 0;  // the effective degrees of freedom
};

// What the prior and the bounds say of each parameter at θ.
struct PriorAt {
  PriorAt(const ProblemMap& map, const Prior& prior, const Vector& theta);

  Mask is_at_bound;
  Vector widths;  // the change that counts as large. It is zero for a parameter that is held.
  Vector precisions;
};

// What the scores of so many blocks must be multiplied by, to have the gradient's variance.
double score_inflation(double blocks, double freedom, double cell_count);

// For a matrix-free map, from seeded draws of θ's error, each of which is one solve by products.
// Throws LostDefiniteness if the prediction has no Jacobian.
Errors drawn_errors(const ProblemMap& map, const Profile& profile, const Prior& prior,
                    const Resources& resources);

// The root to draw log μ and θ from. The covariance holds to first order, and where the data leave
// θ open its draws can stray far from those that fit. So the prior's part is shortened until they
// fit.
Matrix root_for_draws(const ProblemMap& map, const Profile& profile, const Errors& errors);

// The root times these normal numbers, with θ's step shortened as far as its cone demands.
Vector drawn_step(const ProblemMap& map, const Vector& theta, MatrixView root, VectorView normals);

// The Gauss–Newton matrix tells how χ² curves at θ. Two things it misses are found on the profile:
// where χ² is flat between jumps, as an LP's is in its costs; and where it levels off on one side.
class Uncertainty {
 public:
  struct Options {
    // Whether to try each parameter by itself, for `is_idle`.
    bool probes_each;
    // Whether θ moves to the middle of its ranges.
    bool centers;
    // Whether `noise_columns` is wanted even if the errors are independent.
    bool separates = false;
  };

  // Throws LostDefiniteness if the prediction has no Jacobian.
  Uncertainty(const ProblemMap& map, Profile& profile, const Prior& prior, double largest_mu,
              Options options, const Resources& resources);

  // `is_idle` and `is_confounded` are only found if each parameter was probed.
  Errors errors() const;

 private:
  void set_root(Errors& found) const;
  Mask is_idle() const;
  Mask is_confounded(const Vector& errors) const;
  void probe_each();
  void find_ranges(double largest_mu, bool centers);
  Matrix in_widths(const Matrix& steps) const;
  // In the units of `widths_`, with the ranges, and without the parameters that are held.
  Matrix information() const;

  const ProblemMap& map_;
  Profile& profile_;
  const Resources& resources_;
  const PriorAt prior_;
  const Options options_;
  Mask is_open_;
  Matrix normal_, penalty_, scores_;
  Vector smoothing_slopes_;  // of the best log μ in θ
  Matrix ranges_;            // a column for each: half of it, in θ
};

}  // namespace iqp
