// The errors in the observed cells: their variances, and the few that are outliers.
#pragma once

#include "iqp/estimator/problem_map.hpp"

namespace iqp {

// A column for each decision, in units near each variable's spread.
struct Observations {
  Matrix cells;
  Matrix weights;  // zero for a missing cell
  Vector noise;    // of each variable, or empty to estimate it
  bool may_have_outliers = true;
};

// Observations beside their limits. A cell whose limits meet is no reading, and has no weight.
struct Readings : Observations {
  Readings(Observations observed, const CellLimits& limits);

  Readings of(const IndexVector& decisions) const;
  // Of neighbouring decisions, within which errors may be correlated. One means that they are not.
  Index block_count() const;

  Matrix violations;  // of the limits
};

// Each variable's errors are normal, with a variance that is shrunk towards the pooled one.
class NoiseModel {
 public:
  // Errors count as correlated within so many blocks of neighbouring decisions.
  NoiseModel(std::shared_ptr<const Readings> readings, Index block_count);

  const Readings& readings() const { return *readings_; }
  const CellMask& outliers() const { return is_outlier_; }
  const Vector& noise() const { return noise_; }
  double overdispersion() const { return overdispersion_; }
  // The cells, whose weights are zero for outliers.
  const TargetsPtr& targets() const { return targets_; }
  const Matrix& weights() const { return targets_->weights; }
  // One over each variable's variance.
  Vector precisions() const { return (overdispersion_ * noise_.cwiseAbs2()).cwiseInverse(); }
  // Of each variable, and of all.
  Vector chi_squares(const Prediction& at) const {
    return precisions().cwiseProduct(at.sums_of_squares(targets_));
  }
  double chi_square(const Prediction& at) const { return chi_squares(at).sum(); }

  // `freedom` is the model's effective degrees of freedom. A stated noise is a floor while the fit
  // is poor, and exact once it `is_final`.
  void learn_variances(const Prediction& at, double freedom, bool is_final);
  // Until it is released, the noise keeps these proportions. A variable with a few wide misses can
  // then not be given up as noisy.
  void hold_proportions(Vector units) { held_units_ = std::move(units); }
  bool release_proportions() { return std::exchange(held_units_, Vector()).size() > 0; }
  // Until `find_outliers`, leaves out the cells that are many units from most of their variable's.
  void suspect_extremes(const Vector& units);
  // Correlated errors hold less information than the likelihood would have it.
  void inflate(double factor) { overdispersion_ = std::max(1.0, overdispersion_ * factor); }
  // Decides anew which cells are outliers, and returns how many changed.
  Index find_outliers(const Matrix& predicted);

  // Near each variable's own residual, unless decisions are too few for that.
  Vector measured_noise(const Prediction& at, double freedom) const;
  // That of most cells, whatever a few may be.
  Vector robust_noise(const Matrix& predicted) const;
  // The residuals' root mean square over that of normal errors with the same median size.
  double tail_ratio(const Prediction& at) const;
  // The largest such ratio of one variable. A poor fit may have given that up as noisy.
  double worst_tail_ratio(const Matrix& predicted) const;
  // Their root mean square over the stated noise, or one without any.
  double excess_over_stated(const Prediction& at) const;

 private:
  void set_outliers(CellMask is_outlier, Index block_count);
  Matrix residuals(const Matrix& predicted) const { return predicted - readings_->cells; }
  Vector pooled_noise(const Prediction& at, double freedom, double least_share) const;
  double rms_in(const Vector& units, const Prediction& at) const;

  std::shared_ptr<const Readings> readings_;
  TargetsPtr targets_;
  Vector counts_;  // the sum of each variable's weights
  CellMask is_outlier_;
  Vector noise_, held_units_;
  double overdispersion_ = 1;
};

}  // namespace iqp
