// Forward problems, solved to slack·multiplier = μ.
#pragma once

#include <optional>
#include <vector>

#include "iqp/forward/cone_pairs.hpp"

namespace iqp {

// Of some decisions, in columns. `multipliers` is net, and positive at a lower limit.
struct PathPoints {
  IndexVector decisions;
  Matrix points, multipliers;
};

// Each call takes a column for each of the system's lanes, or fewer. No lane's result depends on
// what the others hold.
class CentralPath {
 public:
  // G's diagonal and the decisions should be of order one.
  explicit CentralPath(ForwardSystem& system) : system_(system), lanes_(system.lanes) {
    if (!system.cones.empty()) cones_.emplace(system);
  }

  // Mehrotra's method from a cold start. μ = 0 asks for the optimum. It leaves the best point that
  // it met, and returns its error, which is relative to the costs. Unless it `is_exact`, it stops
  // once that is small beside μ.
  PerLane interior_steps(double mu, const IndexVector& columns, PathPoints& found,
                         bool is_exact = false);
  // Full steps from the points that are there, which change many limits at once. They end quickly
  // from nearby, but may cycle, and are then false.
  LaneMask smoothing_steps(double mu, const IndexVector& columns, PathPoints& found);
  // Leaves the system factored at those points, and returns the slope in log μ of what is
  // observed. Throws LostDefiniteness if there is no factor.
  Vector linearize(double mu, const IndexVector& columns, const PathPoints& found);

  // Where the last call ended, interleaved.
  const Vector& point() const { return y_; }
  const Vector& multipliers() const { return multipliers_; }

 private:
  // What each slack times its multiplier is to be, and the weight of the predictor's second-order
  // term.
  struct Aims {
    PerLane product, correction;
  };

  template <typename Body>
  void for_each_side(Body body);
  // Sets each place's net multiplier, in the active lanes, and its weight and target, from the pair
  // and the aim of each side. Returns the errors at μ, without that of stationarity.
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
  PerLane predictor_corrector(Aims aims, const LaneMask& is_bold, const LaneMask& is_active);
  void advance(const PerLane& lengths);

  ForwardSystem& system_;
  const Index lanes_;
  std::optional<ConePairs> cones_;
  // For each place outside the cones, the sum of those of its sides that are finite, and no
  // equality, in some lane.
  static constexpr int kLower = 1, kUpper = 2;
  std::vector<char> kinds_;
  bool has_fixed_variables_ = false;
  // Those sides, for the interior-point method.
  std::vector<int> places_;
  std::vector<double> signs_;
  Vector slacks_, duals_, slack_steps_, dual_steps_, second_order_;
  // By place, which is a variable or a row.
  Vector y_, multipliers_, values_, dual_residual_, weights_, y_step_, multiplier_step_, targets_;
  PerLane sizes_, cost_sizes_;  // one more than the largest entry of y, and the largest cost
};

}  // namespace iqp
