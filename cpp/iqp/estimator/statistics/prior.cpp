#include "iqp/estimator/statistics/prior.hpp"

#include <cmath>

namespace iqp {
namespace {

Vector precisions_of(const Vector& widths, const IndexVector& groups) {
  return gathered(widths.cwiseAbs2().cwiseInverse().cwiseMin(kHeldPrecision), groups);
}

}  // namespace

Vector Prior::precisions() const {
  constexpr double kFlatWidth = 1e5;
  const Vector found = precisions_of(
      (is_flat.array() && usual_widths.array() > 0).select(kFlatWidth, widths), groups);
  return inflations.size() > 0 ? found.cwiseQuotient(inflations) : found;
}

Vector Prior::metric() const { return precisions_of(usual_widths.cwiseMin(widths), groups); }

double Prior::squares(const Vector& theta) const {
  return (theta - center).cwiseAbs2().dot(precisions());
}

// MacKay's update, with the usual width as one more observation. A width falls by half at most, as
// the data have had little effect on θ at first.
void Prior::learn_widths(const Vector& theta, const Vector& freedom) {
  Vector sums = usual_widths.cwiseAbs2(), counts = Vector::Ones(widths.size());
  for (Index j = 0; j < theta.size(); ++j) {
    sums[groups[j]] += std::pow(theta[j] - center[j], 2);
    counts[groups[j]] += freedom[j];
  }
  const Vector learned = sums.cwiseQuotient(counts).cwiseSqrt().cwiseMax(widths / 2);
  widths = (usual_widths.array() > 0).select(learned, 0);
  if (inflations.size() == 0) return;
  inflations = (theta - center).cwiseAbs2().cwiseProduct(precisions_of(widths, groups)).cwiseMax(1);
}

}  // namespace iqp
