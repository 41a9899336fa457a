// A forward problem, min ½yᵀGy + costᵀy within its limits, solved to slack·multiplier = μ.
#pragma once

#include "iqp/convex/barrier.hpp"
#include "iqp/forward/forward_system.hpp"
#include "iqp/forward/polyhedra.hpp"

namespace iqp {

// Of all decisions, in columns. `multipliers` is net, and positive at a lower limit.
struct PathPoints {
  explicit PathPoints(const Polyhedra& sets)
      : points(Matrix::Zero(sets.size(), sets.count())),
        multipliers(Matrix::Zero(sets.lower.rows(), sets.count())) {}

  Matrix points, multipliers;
};

class CentralPath {
 public:
  // G's diagonal and the decisions should be of order one.
  CentralPath(const Matrix& G, const Polyhedra& sets) : sets_(sets), system_(G) {}

  // For decision k, from its present point in `found` if that is near. μ = 0 asks for the optimum.
  // Returns the error that is left, which is relative to the costs.
  double follow(Index k, VectorView cost, double mu, bool is_near, PathPoints& found);
  // P, with dy = −P·dcost at the point found.
  Matrix sensitivity(Index k, double mu, const PathPoints& found);

 private:
  void load(Index k, const PathPoints& found);
  void center(double mu);
  double measure(VectorView cost, double mu);
  bool factor();
  void find_step(const Aim& aim);
  void advance(double length);
  bool smoothing_steps(VectorView cost, double mu, double goal);
  double interior_steps(VectorView cost, double mu, double goal);

  const Polyhedra& sets_;
  ForwardSystem system_;
  Index k_ = 0;
  // The finite sides of the limits that are no equalities: sign·(value − limit) = slack.
  struct Side {
    Index place;
    double sign, limit;
  };
  std::vector<Side> sides_;
  std::vector<Index> equalities_;
  Orthant pairs_;
  Vector y_, multipliers_, values_, imbalance_, weights_, y_step_, multiplier_step_;
};

// The optima of all decisions, as near as they can be had. The caller checks them.
PathPoints solve_forward(const Matrix& G, MatrixView costs, const Polyhedra& sets, int threads);

}  // namespace iqp
