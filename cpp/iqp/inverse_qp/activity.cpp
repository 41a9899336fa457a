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

RowSums row_sums(const ConstraintBlock& block, Index row, VectorView x, const Vector& weights,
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

Activity within_tolerances(const ConstraintBlock& block, VectorView x,
                           const ActivityTolerances& tolerances) {
  const Index count = block.lower.size();
  Activity found{Vector(count), Vector(count), Vector(count), Vector(count), Vector(count), {}, {}};
  for (Index i = 0; i < count; ++i) {
    const auto [value, terms, unit] = row_sums(block, i, x, tolerances.sizes, tolerances.scale);
    found.lower_slacks[i] = value - block.lower[i];
    found.upper_slacks[i] = block.upper[i] - value;
    found.terms[i] = terms;
    found.units[i] = unit;
    found.allowed_slacks[i] =
        tolerances.errors.size() == 0
            ? tolerances.active_tol * (terms + unit)
            : row_sums(block, i, x, tolerances.errors, {}).terms + kTermRounding * terms;
  }
  found.at_lower = found.lower_slacks.array() <= found.allowed_slacks.array();
  found.at_upper = found.upper_slacks.array() <= found.allowed_slacks.array();
  return found;
}

// An active side of a row, with the row scaled so that its magnitudes sum to one.
struct NearSide {
  double image;  // the row times a fixed random vector; parallel rows share it
  double distance, rounding;
  bool* is_active;
};

std::vector<NearSide> near_sides(const std::vector<ConstraintBlock>& blocks, Index n,
                                 std::vector<Activity>& found) {
  const Vector ones = Vector::Ones(n);
  const Vector probe =
      Vector::NullaryExpr(n, [](Index j) { return 1.5 + std::sin(1.0 + 1.0 * j * j) / 2; });
  std::vector<NearSide> sides;
  for (std::size_t b = 0; b < blocks.size(); ++b) {
    Activity& activity = found[b];
    for (Index i = 0; i < activity.terms.size(); ++i) {
      if (!activity.at_lower[i] && !activity.at_upper[i]) continue;
      const RowSums sums = row_sums(blocks[b], i, probe, ones, {});
      if (sums.terms == 0) continue;
      const double image = sums.value / sums.terms,
                   rounding = kTermRounding * activity.terms[i] / sums.terms;
      if (activity.at_lower[i])
        sides.push_back(
            {image, activity.lower_slacks[i] / sums.terms, rounding, &activity.at_lower[i]});
      if (activity.at_upper[i])
        sides.push_back(
            {-image, activity.upper_slacks[i] / sums.terms, rounding, &activity.at_upper[i]});
    }
  }
  return sides;
}

// Of two opposite sides of parallel rows, makes the farther one inactive.
void keep_nearer_sides(std::vector<NearSide> sides) {
  constexpr double kParallel = 1e-13;
  std::sort(sides.begin(), sides.end(), [](const NearSide& a, const NearSide& b) {
    return std::abs(a.image) < std::abs(b.image);
  });
  for (auto first = sides.begin(), end = first; first != sides.end(); first = end) {
    double nearest[2] = {HUGE_VAL, HUGE_VAL};  // for each of the two orientations
    for (; end != sides.end() && !(std::abs(end->image) - std::abs(first->image) > kParallel);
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

std::vector<Activity> find_activity(const std::vector<ConstraintBlock>& blocks, VectorView x,
                                    const ActivityTolerances& tolerances) {
  std::vector<Activity> found;
  for (const ConstraintBlock& block : blocks)
    found.push_back(within_tolerances(block, x, tolerances));
  if (tolerances.errors.size() > 0) keep_nearer_sides(near_sides(blocks, x.size(), found));
  for (std::size_t b = 0; b < blocks.size(); ++b) {
    const auto is_equality = blocks[b].lower.array() == blocks[b].upper.array();
    found[b].at_lower = found[b].at_lower.array() || is_equality;
    found[b].at_upper = found[b].at_upper.array() || is_equality;
  }
  return found;
}

}  // namespace iqp
