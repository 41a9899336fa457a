// A forward problem, solved to slack·multiplier = μ.
#pragma once

#include <functional>
#include <memory>

#include "iqp/convex/barrier.hpp"
#include "iqp/forward/forward_system.hpp"
#include "iqp/forward/resources.hpp"

namespace iqp {

// Of all decisions, in columns. `multipliers` is net, and positive at a lower limit.
struct PathPoints {
  PathPoints(Index size, Index row_count, Index count)
      : points(Matrix::Zero(size, count)), multipliers(Matrix::Zero(size + row_count, count)) {}

  Matrix points, multipliers;
};

class CentralPath {
 public:
  // G's diagonal and the decisions should be of order one.
  explicit CentralPath(ForwardSystem& system) : system_(system) {}

  // For decision k, from its point in that column of `found` if that is near. μ = 0 asks for the
  // optimum. Returns the error that is left, which is relative to the costs.
  double follow(Index k, double mu, bool is_near, PathPoints& found, Index column);
  // Leaves the system factored at the point found, and returns that point's slope in log μ.
  Vector linearize(Index k, double mu, const PathPoints& found, Index column);

 private:
  void load(Index k, const PathPoints& found, Index column);
  void evaluate();
  void gather(const Vector& by_place, Vector& by_side) const;
  void scatter_add(const Vector& by_side, Vector& by_place) const;
  void center(double mu);
  double measure(double mu);
  bool factor();
  void find_step(const Aim& aim);
  void advance(double length);
  bool smoothing_steps(double mu, double goal);
  double interior_steps(double mu, double goal);

  ForwardSystem& system_;
  // The finite sides of the limits that are no equalities: sign·(value − limit) = slack.
  // They are held by field, so that the loops over them can be vectorised.
  IndexVector places_;
  Vector signs_, limits_, ranges_;  // the last is the distance to the side across
  Vector gaps_;                     // sign·(value − limit) at the present point
  Vector first_, second_;           // scratch
  Vector side_weights_;             // the weight at each one's place
  std::vector<Index> equalities_;
  Orthant pairs_;
  Vector y_, multipliers_, values_, dual_residual_, weights_, y_step_, multiplier_step_, targets_;
};

using SystemMaker = std::function<std::unique_ptr<ForwardSystem>()>;

}  // namespace iqp
