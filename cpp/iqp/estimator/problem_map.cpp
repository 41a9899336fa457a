#include "iqp/estimator/problem_map.hpp"

#include <cmath>

namespace iqp {

ReciprocalStep::ReciprocalStep(double step) {
  constexpr double kLongest = 0.9 * kLongestLog;
  const double taken = std::clamp(step, -std::expm1(kLongest), -std::expm1(-kLongest));
  share = taken == step ? 1 : taken / step;
  log_change = -std::log1p(-taken);
}

}  // namespace iqp
