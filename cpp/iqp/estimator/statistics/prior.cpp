#include "iqp/estimator/statistics/prior.hpp"

#include "iqp/estimator/settings.hpp"

namespace iqp {
namespace {

Vector precisions_of(const Vector& widths, const IndexVector& groups) {
  return gathered(widths.cwiseAbs2().cwiseInverse().cwiseMin(kHeldPrecision), groups);
}

}  // namespace

Vector Prior::precisions() const {
  const Vector found = precisions_of(
      (is_flat.array() && usual_widths.array() > 0).select(1 / std::sqrt(kFactorRounding), widths),
      groups);
  return inflations.size() > 0 ? found.cwiseQuotient(inflations) : found;
}

Vector Prior::metric() const { return precisions_of(usual_widths.cwiseMin(widths), groups); }

// MacKay's update, with the usual width as one more observation. A width falls by half at most, as
// the data have had little effect on θ at first.
void Prior::learn(const Vector& theta, const Vector& freedom) {
  Vector sums = usual_widths.cwiseAbs2(), counts = Vector::Ones(widths.size());
  for (Index j = 0; j < theta.size(); ++j) {
    sums[groups[j]] += std::pow(theta[j] - center[j], 2);
    counts[groups[j]] += freedom[j];
  }
  const Vector learned = sums.cwiseQuotient(counts).cwiseSqrt().cwiseMax(widths / 2);
  widths = (usual_widths.array() > 0).select(learned, 0);
  learn_tails(theta);
}

void Prior::learn_tails(const Vector& theta) {
  const Vector far = kBeyondChance * gathered(widths.cwiseMax(usual_widths), groups),
               excess = ((theta - center).cwiseAbs2() - far.cwiseAbs2()).cwiseMax(0);
  inflations = 1 + excess.cwiseProduct(precisions_of(widths, groups)).array();
}

double Prior::cost(const Vector& theta) const {
  return (theta - center).cwiseAbs2().cwiseProduct(precisions()).array().log1p().sum();
}

}  // namespace iqp
