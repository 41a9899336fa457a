// Mehrotra's rule for the corrector step, which all the interior-point methods share.
#pragma once

#include <algorithm>
#include <cmath>

namespace iqp {

struct Corrector {
  // `reach` is the predictor's length, at most one, and `share_left` the share of the gap after it.
  Corrector(double reach, double share_left)
      : centering(std::clamp(share_left * share_left, kLeastCentering, 1.0)),
        second_order(std::sqrt(reach)),
        fraction_to_boundary(kLeastFraction + kFractionGain * reach) {}

  static constexpr double kLeastCentering = 1e-4;
  // A step may go nearer to the boundary after a long predictor.
  static constexpr double kLeastFraction = 0.9, kFractionGain = 0.095;
  double centering;     // σ, the share of the gap to aim at
  double second_order;  // the weight of the predictor's product, which misleads after a short one
  double fraction_to_boundary;
};

}  // namespace iqp
