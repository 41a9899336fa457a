#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// 1/√ξ ≈ Σ weights / (ξ + nodes²)
struct Quadrature {
  Vector nodes;
  Vector weights;
};

// Zolotarev's elliptic rule for ξ in [low², high²], to relative error `tolerance`.
Quadrature inverse_sqrt_rule(double low, double high, double tolerance);

// The trapezoidal rule after t = unit·exp(π·√(2j)), up to the node `reach`. It gives every |λ| far
// below that to kGradedError·unit, with half the nodes that a relative error would take. See
// Herremans, Huybrechs and Trefethen (2023), "Resolution of singularities by rational functions".
Quadrature graded_rule(double unit, double reach);
// Its node with this number, for a unit of one.
double graded_node(Index number);
inline constexpr double kGradedError = 4.6;

}  // namespace iqp
