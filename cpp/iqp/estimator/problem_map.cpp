#include "iqp/estimator/problem_map.hpp"

#include <cmath>

namespace iqp {

ReciprocalStep::ReciprocalStep(double step) {
  const double taken = std::clamp(step, -std::expm1(kLongestLog), -std::expm1(-kLongestLog));
  share = taken == step ? 1 : taken / step;
  log_change = -std::log1p(-taken);
}

}  // namespace iqp
