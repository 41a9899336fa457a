// Exact optima of forward problems, each tested against its optimality conditions.
#pragma once

#include <functional>
#include <vector>

#include "iqp/forward/polyhedra.hpp"
#include "iqp/forward/qp.hpp"
#include "iqp/forward/resources.hpp"

namespace iqp {

enum class Outcome : std::int8_t { kOptimal, kInfeasible, kUnbounded, kUnconfirmed };

// Ties are broken by proximal-point steps with this weight, in a scaled objective. The first leaves
// a bias in the curved directions, which the test could let through.
constexpr double kProximalWeight = 1e-7;
constexpr int kLeastProximalSteps = 2, kMostProximalSteps = 4;

// The point and the multipliers mean something only if the outcome is kOptimal.
struct QpSolution {
  Vector point, multipliers;
  Outcome outcome;
};

// Solves the problem, or says why it has no optimum. A change of 1e-9 in a variable must not
// matter; the objective and the rows may have any scale. Each variable and row is tested by itself,
// so a large entry cannot hide the error in a small one. Of several optima, it takes the one
// nearest to `anchor`, unless that is empty.
//
// With μ > 0 it gives the point of the central path in place of the optimum, and tests that it is
// feasible.
QpSolution solve_checked(const Qp& qp, double mu = 0, const Vector& anchor = {});

// A column for each decision.
struct Optima {
  Optima(Index size, Index multiplier_count, Index count)
      : points(size, count), multipliers(multiplier_count, count), outcomes(count) {}

  Matrix points, multipliers;
  std::vector<Outcome> outcomes;
};

}  // namespace iqp
