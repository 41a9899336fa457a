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

}  // namespace iqp
