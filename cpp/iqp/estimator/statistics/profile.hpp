#pragma once

#include "iqp/estimator/problem_map.hpp"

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
  // The targets without each variable's few cells that could as well be on a bound. The noise may
  // have drawn those off it, and then they only bound θ.
  TargetsPtr informative_targets() const;
  // The rows of cells that could as well rest on one of their bounds throughout.
  Mask resting_rows() const;
  // The rise in each cell's χ², for these decisions. Nothing if θ has no model.
  std::optional<Matrix> rises(const Vector& theta, const IndexVector& decisions) const;
  // The rise in χ² after a step in log μ and θ. Infinite if that has no model.
  double rise_after(const Vector& step) const;

  const bool learns_smoothing;

 private:
  bool admits(const Vector& theta) const;
  // The χ² of each of these cells against its bound.
  Matrix squares(const Matrix& cells, const Matrix& bounds) const;

  const ProblemMap& map_;
  PredictionPtr at_;
  const TargetsPtr targets_;
  const Vector precisions_;
};

}  // namespace iqp
