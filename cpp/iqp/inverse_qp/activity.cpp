#include "iqp/inverse_qp/activity.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {
namespace {

// The rounding in a·x, relative to its terms, that even an exact x is allowed.
constexpr double kTermRounding = 1e-13;

// a·x, |a|·weights and max|a∘scale|
struct RowSums {
  double value = 0, terms = 0, unit = 0;
};

RowSums row_sums(const LimitBlock& block, Index row, VectorView x, const Vector& weights,
                 const Vector& scale) {
  if (block.dense) {
    const auto a = block.dense->col(row);
    return {
        a.dot(x), a.cwiseAbs().dot(weights),
        scale.size() > 0 ? a.cwiseAbs().cwiseProduct(scale).maxCoeff() : a.cwiseAbs().maxCoeff()};
  }
  RowSums sums;
  const auto add = [&](Index j, double entry) {
    sums.value += entry * x[j];
    sums.terms += std::abs(entry) * weights[j];
    sums.unit = std::max(sums.unit, std::abs(entry) * (scale.size() > 0 ? scale[j] : 1));
  };
  if (block.sparse == nullptr) {
    add(row, 1);
  } else {
    for (SparseMatrix::InnerIterator entry(*block.sparse, row); entry; ++entry)
      add(entry.row(), entry.value());
  }
  return sums;
}

Activity within_windows(const LimitBlock& block, VectorView x, const Exactness& exactness) {
  const Index count = block.lower.size();
  Activity found{Vector(count), Vector(count), Vector(count), Vector(count), Vector(count), {}, {}};
  for (Index i = 0; i < count; ++i) {
    const auto [value, terms, unit] = row_sums(block, i, x, exactness.sizes, exactness.scale);
    found.lower_slacks[i] = value - block.lower[i];
    found.upper_slacks[i] = block.upper[i] - value;
    found.terms[i] = terms;
    found.units[i] = unit;
    found.windows[i] =
        exactness.errors.size() == 0
            ? exactness.active_tol * (terms + unit)
            : row_sums(block, i, x, exactness.errors, {}).terms + kTermRounding * terms;
  }
  found.at_lower = found.lower_slacks.array() <= found.windows.array();
  found.at_upper = found.upper_slacks.array() <= found.windows.array();
  return found;
}

// A limit within the window, for a row whose magnitudes sum to one.
struct NearLimit {
  double image;  // of a fixed random vector, which tells parallel rows however they are written
  double distance, rounding;
  bool* is_active;
};

std::vector<NearLimit> near_limits(const std::vector<LimitBlock>& blocks, Index n,
                                   std::vector<Activity>& found) {
  const Vector ones = Vector::Ones(n);
  const Vector probe =
      Vector::NullaryExpr(n, [](Index j) { return 1.5 + std::sin(1.0 + 1.0 * j * j) / 2; });
  std::vector<NearLimit> limits;
  for (std::size_t b = 0; b < blocks.size(); ++b) {
    Activity& activity = found[b];
    for (Index i = 0; i < activity.terms.size(); ++i) {
      if (!activity.at_lower[i] && !activity.at_upper[i]) continue;
      const RowSums sums = row_sums(blocks[b], i, probe, ones, {});
      if (sums.terms == 0) continue;
      const double image = sums.value / sums.terms,
                   rounding = kTermRounding * activity.terms[i] / sums.terms;
      if (activity.at_lower[i])
        limits.push_back(
            {image, activity.lower_slacks[i] / sums.terms, rounding, &activity.at_lower[i]});
      if (activity.at_upper[i])
        limits.push_back(
            {-image, activity.upper_slacks[i] / sums.terms, rounding, &activity.at_upper[i]});
    }
  }
  return limits;
}

void keep_nearer_limits(std::vector<NearLimit> limits) {
  constexpr double kParallel = 1e-13;
  std::sort(limits.begin(), limits.end(), [](const NearLimit& a, const NearLimit& b) {
    return std::abs(a.image) < std::abs(b.image);
  });
  for (auto first = limits.begin(), end = first; first != limits.end(); first = end) {
    double nearest[2] = {HUGE_VAL, HUGE_VAL};  // of the limits that face each way
    for (; end != limits.end() && !(std::abs(end->image) - std::abs(first->image) > kParallel);
         ++end) {
      nearest[end->image > 0] = std::min(nearest[end->image > 0], end->distance);
    }
    for (auto limit = first; limit != end; ++limit) {
      const double opposite = nearest[!(limit->image > 0)];
      if (limit->distance >= opposite && limit->distance + opposite > 2 * limit->rounding)
        *limit->is_active = false;
    }
  }
}

}  // namespace

std::vector<Activity> find_activity(const std::vector<LimitBlock>& blocks, VectorView x,
                                    const Exactness& exactness) {
  std::vector<Activity> found;
  for (const LimitBlock& block : blocks) found.push_back(within_windows(block, x, exactness));
  if (exactness.errors.size() > 0) keep_nearer_limits(near_limits(blocks, x.size(), found));
  for (std::size_t b = 0; b < blocks.size(); ++b) {
    const auto is_equality = blocks[b].lower.array() == blocks[b].upper.array();
    found[b].at_lower = found[b].at_lower.array() || is_equality;
    found[b].at_upper = found[b].at_upper.array() || is_equality;
  }
  return found;
}

}  // namespace iqp
