#pragma once

#include "iqp/estimator/statistics/uncertainty.hpp"

namespace iqp {

// Random steps in log μ and θ, to values that fit the decisions about as well as the estimate.
class Draws {
 public:
  // The map must outlive this. Throws LostDefiniteness if the prediction has no Jacobian.
  Draws(const ProblemMap& map, Profile& profile, const Prior& prior, double largest_mu,
        const Resources& resources);

  Index normal_count() const { return root_.cols(); }
  // Returns the steps of the draws from this number on. Each has a column of so many standard
  // normal numbers.
  Matrix steps(Index first, MatrixView normals) const;

 private:
  Vector admitted(Vector step) const;
  void shorten_prior_part(const Profile& profile, const Errors& errors);

  const ProblemMap& map_;
  const Vector theta_;
  Mask is_normal_in_value_;  // though θ is its logarithm
  Matrix root_;
  Matrix far_steps_;  // in the open parameters; the draws take turns at its columns
};

}  // namespace iqp
