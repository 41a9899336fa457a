// Forward problems, solved to slack·multiplier = μ.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "iqp/forward/cone_pairs.hpp"

namespace iqp {

// This μ stands for zero.
constexpr double kLeastProduct = 1e-30;
// A point with this error is exact. A larger one could hide a long way in a nearly flat direction.
constexpr double kExactError = 1e-13;

// The points of some decisions, in columns. A multiplier is net, and positive at a lower bound.
struct PathPoints {
  IndexVector decisions;
  Matrix points, multipliers;
};

// Follows the central path for as many columns as the system has lanes, or fewer. No lane's result
// depends on the others.
class CentralPath {
 public:
  // G's diagonal and the decisions should be of order one.
  explicit CentralPath(ForwardSystem& system) : system_(system), lanes_(system.lanes) {
    if (!system.cones.empty()) cones_.emplace(system);
  }

  // Runs Mehrotra's method from a cold start; μ = 0 asks for the optimum. Stores the best point,
  // and returns its error relative to the costs. Unless `is_exact`, it stops once that is small
  // beside μ.
  PerLane interior_steps(double mu, const IndexVector& columns, PathPoints& found,
                         bool is_exact = false);
  // Takes full Newton steps from the stored points, which change many active constraints at once.
  // They converge quickly from nearby, but may cycle. Returns the lanes that converged.
  LaneMask smoothing_steps(double mu, const IndexVector& columns, PathPoints& found,
                           bool is_exact = false);
  // Factors the system at the stored points, and returns the derivative in log μ of what is
  // observed. Throws LostDefiniteness if there is no factor.
  Vector linearize(double mu, const IndexVector& columns, const PathPoints& found);

  // After that, and without cones: the gradients in the costs, the lower limits and the upper ones
  // of a function that has this gradient in the point. They are for G less `proximal`·I.
  std::array<Vector, 3> adjoint(double mu, double proximal, const Vector& by_point) const;

  // Where the last call ended, interleaved.
  const Vector& point() const { return y_; }
  const Vector& multipliers() const { return multipliers_; }

 private:
  // The target of each slack times its multiplier, and the weight of the second-order correction.
  struct Aims {
    PerLane product, correction;
  };

  template <typename Body>
  void for_each_side(Body body);
  // Sets the weight and the target of each variable and row from the pairs of its sides, and in the
  // active lanes its net multiplier. Returns the errors at μ, without that of stationarity.
  template <typename PairOf, typename ChangeOf>
  PerLane combine_sides(double mu, const LaneMask& is_active, PairOf pair_of, ChangeOf change_of);
  PerLane center(double mu, const LaneMask& is_active);
  void load(double mu, const IndexVector& decisions);
  void load(double mu, const IndexVector& columns, const PathPoints& found);
  void store(const IndexVector& columns, PathPoints& found) const;
  void evaluate();
  void start_inside();
  PerLane aim_at(double mu, const Aims& aims);
  PerLane with_dual_errors(double mu, const PerLane& errors);
  void find_step();
  PerLane find_side_steps(const Aims& aims);
  PerLane predictor_corrector(Aims aims, const LaneMask& is_aggressive, const LaneMask& is_active);
  void advance(const PerLane& lengths);

  ForwardSystem& system_;
  const Index lanes_;
  std::optional<ConePairs> cones_;
  // For each variable or row outside the cones: flags for the sides that are finite inequalities in
  // some lane.
  static constexpr int kLower = 1, kUpper = 2;
  std::vector<char> kinds_;
  bool has_fixed_variables_ = false;
  // Those sides, for the interior-point method.
  std::vector<int> places_;
  std::vector<double> signs_;
  Vector slacks_, duals_, slack_steps_, dual_steps_, second_order_;
  // With an entry for each variable, or for each variable and row (a "place").
  Vector y_, multipliers_, values_, dual_residual_, weights_, y_step_, multiplier_step_, targets_;
  PerLane sizes_, cost_sizes_;  // one more than the largest entry of y, and the largest cost
};

}  // namespace iqp
