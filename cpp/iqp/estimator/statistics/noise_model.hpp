// The errors in the observed cells: their variances, and the few that are outliers.
#pragma once

#include "iqp/estimator/problem_map.hpp"

namespace iqp {

// A column for each decision, in units near each variable's standard deviation.
struct Observations {
  Matrix cells;
  Matrix weights;            // zero for a missing cell
  Vector noise;              // of each variable, or empty to estimate it
  Vector robust_deviations;  // of each variable, without its rare values
  bool may_have_outliers = true;
  IndexVector times{};  // each decision's place in time, or empty if they are in that order
};

// Weighted sums over the decisions, for each variable.
struct Moments {
  Moments(const Matrix& cells = {}, const Matrix& weights = {});

  Vector counts, means, squares;  // the last about the mean
};

// Observations beside their bounds. A cell whose bounds meet was not measured, and has no weight. A
// decision without any weight is left out.
struct BoundedCells : Observations {
  // `common_units` has the unit that each variable shares with others of its kind, over its own.
  BoundedCells(Observations observed, const CellBounds& bounds, Vector common_units);
  BoundedCells of(const IndexVector& columns) const;
  // Returns the number of blocks of neighbouring decisions, within which errors may be correlated.
  Index block_count() const;

  Matrix depths;  // inside the nearer bound; negative outside it
  Vector units;
  Vector signal_shares;   // of each variance, without the noise that shows outside the bounds
  IndexVector decisions;  // the number of each column among all
  bool is_sample = true;

 private:
  explicit BoundedCells(Observations observed) : Observations(std::move(observed)) {}
};
using CellsPtr = std::shared_ptr<const BoundedCells>;

// Each variable's errors are normal, with a variance that is shrunk towards the pooled one.
class NoiseModel {
 public:
  explicit NoiseModel(CellsPtr observed);

  const BoundedCells& observed() const { return *observed_; }
  const CellMask& outliers() const { return is_outlier_; }
  // The cells, whose weights are zero for outliers.
  const TargetsPtr& targets() const { return targets_; }
  const Vector& units() const { return observed_->units; }
  // One over each variable's variance is the product of these two.
  Vector precisions() const { return noise_.cwiseAbs2().cwiseInverse(); }
  double weight() const { return weight_; }

  // Gives all variables one variance, in their `units`. One that is fitted badly can then not be
  // given up as noisy.
  void pool_variances(const Prediction& at);
  // `freedom` is the model's effective degrees of freedom. A stated noise is a floor while the fit
  // is poor, and exact once it `is_final`.
  void learn_variances(const Prediction& at, double freedom, bool is_final);

  // Decides anew which cells are set aside, and says if that has changed.
  bool find_outliers(const Prediction& at) { return set_outliers(outlying(at)); }
  // Sets aside the extreme cells that are not explained too.
  void set_aside_suspects(const Prediction& at);

  // Near each variable's own residual, unless decisions are too few for that.
  Vector measured_noise(const Prediction& at, double freedom) const {
    return shrunk_noise(at, freedom, 0);
  }
  // The residuals' root mean square over that of normal errors with the same median size.
  double tail_ratio(const Prediction& at) const;
  // The residuals' root mean square over the stated noise, or one without any.
  double excess_over_stated(const Prediction& at) const;
  // The share of each variable's variance that is not explained.
  Vector unexplained(const Prediction& at) const;
  // Whether some variable is predicted far worse than by its mean.
  bool has_lost_variable(const Prediction& at) const;

 private:
  bool set_outliers(CellMask is_outlier);
  CellMask outlying(const Prediction& at) const;
  CellMask is_unexplained(const Prediction& at) const;
  Matrix robustly_scaled(const Matrix& sizes) const;
  Matrix noisy_weights(const Prediction& at, Matrix weights) const;
  double pooled_variance(const Prediction& at, const Vector& counts) const;
  Vector shrunk_noise(const Prediction& at, double freedom, double least_share) const;
  double independent_share(const Prediction& at) const;

  CellsPtr observed_;
  TargetsPtr targets_;
  CellMask is_outlier_;
  Moments moments_;  // without the outliers
  Vector noise_;
  double weight_ = 1;
};

}  // namespace iqp
