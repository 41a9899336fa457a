#include "iqp/linalg/secular.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "iqp/linalg/kernels.hpp"

namespace iqp {
namespace {

constexpr double kUnitRoundoff = 1.2e-16;

using Root = SecularPairs::Root;

// Σ weight/(pole − λ) and its derivative.
std::pair<double, double> secular_sums(VectorView poles, VectorView weights, Root root) {
  return kernels::active().secular(poles.size(), poles.data(), weights.data(), root.pole,
                                   root.offset);
}

// Finds the root of constant + Σ weight/(pole − λ) above pole j. Each step fits one pole to either
// side's sum, and keeps the root bracketed.
Root root_above(Index j, const Vector& poles, const Vector& weights, double constant) {
  const Index above = poles.size() - j - 1;
  const double gap = poles[j + 1] - poles[j];
  Root root{poles[j], gap / 2};
  double low = 0, high = gap / 2;
  for (int step = 0; step < 200; ++step) {
    const auto [left, left_slope] = secular_sums(poles.head(j + 1), weights.head(j + 1), root);
    const auto [right, right_slope] = secular_sums(poles.tail(above), weights.tail(above), root);
    const double value = constant + left + right;
    if (step == 0 && value < 0) {
      root = {poles[j + 1], -gap / 2};
      high = 0;
    }
    if (std::abs(value) <= 2 * kUnitRoundoff * (constant + right - left)) break;
    (value < 0 ? low : high) = root.offset;

    const double to_left = root.distance_to(poles[j]), to_right = root.distance_to(poles[j + 1]);
    const double left_pole = poles[j] - root.pole, right_pole = poles[j + 1] - root.pole;
    const double left_weight = left_slope * to_left * to_left;
    const double right_weight = right_slope * to_right * to_right;
    const double c = value - left_slope * to_left - right_slope * to_right;
    const double a = c * (left_pole + right_pole) + left_weight + right_weight;
    const double b = left_weight * right_pole + right_weight * left_pole;
    const double radical = std::sqrt(std::abs(a * a - 4 * b * c));
    const double next = a > 0 ? 2 * b / (a + radical) : (a - radical) / (2 * c);
    constexpr double kLastChange = 3e-9;
    // Convergence is quadratic, so a step this short ends within rounding.
    if (std::abs(next - root.offset) <= kLastChange * std::abs(next)) return {root.pole, next};
    root.offset = low < next && next < high ? next : (low + high) / 2;
  }
  return root;
}

// The squared axis for which the computed roots are exact, up to a factor.
Vector exact_weights(VectorView poles, const std::vector<Root>& roots) {
  const Index count = poles.size();
  Vector weights = Vector::Ones(count);
  const auto multiply = [&](Root root, double partner, Index first, Index end) {
    kernels::active().interlace(end - first, poles.data() + first, root.pole, root.offset, partner,
                                weights.data() + first);
  };
  for (Index j = 0; j + 1 < count; ++j) {
    multiply(roots[j], poles[j + 1], 0, j + 1);
    multiply(roots[j], poles[j], j + 1, count);
  }
  if (static_cast<Index>(roots.size()) == count) {
    for (Index i = 0; i < count; ++i) weights[i] *= -roots.back().distance_to(poles[i]);
  }
  return weights;
}

}  // namespace

SecularPairs::SecularPairs(const Vector& values, Vector axis, double weight, double size)
    : size_(std::max(size, kTinyDivisor)), poles_(values / size_), axis_(std::move(axis)) {
  constexpr double kBeyondRoots = 1e3;
  const double constant = size_ / weight;
  const IndexVector coupled = deflate(kUnitRoundoff * std::max(constant, 1.0));
  const Index n = values.size(), count = coupled.size();
  Vector poles = gathered(poles_, coupled), weights = gathered(axis_, coupled).cwiseAbs2();
  if (constant > 0 && count > 0) {  // a pole without weight, to have the last root between two
    poles.conservativeResize(count + 1);
    weights.conservativeResize(count + 1);
    poles[count] = poles[count - 1] + 1 + 2 / constant;
    weights[count] = 0;
  }
  for (Index j = 0; j + 1 < poles.size(); ++j) {
    roots_.push_back(root_above(j, poles, weights, constant));
    spectrum_.emplace_back(roots_[j].pole + roots_[j].offset, j);
  }
  for (Index j = 0; j < n; ++j) {
    if (axis_[j] == 0) spectrum_.emplace_back(std::exchange(poles_[j], kBeyondRoots), n + j);
  }
  std::sort(spectrum_.begin(), spectrum_.end());
  const Vector exact = exact_weights(poles.head(count), roots_);
  for (Index i = 0; i < count; ++i)
    axis_[coupled[i]] = std::copysign(std::sqrt(exact[i]), axis_[coupled[i]]);
}

// Zeroes the entries of the axis that are negligible, or that a rotation between nearly equal
// values can move to a neighbour. Returns the others, by ascending value.
IndexVector SecularPairs::deflate(double negligible) {
  std::vector<Index> order(axis_.size()), coupled;
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return poles_[a] < poles_[b]; });
  is_mixed_ = axis_.array().abs() > negligible;
  for (const Index j : order) {
    if (!is_mixed_[j]) {
      axis_[j] = 0;
      continue;
    }
    if (!coupled.empty()) {
      const Index last = coupled.back();
      const double length = std::sqrt(axis_[last] * axis_[last] + axis_[j] * axis_[j]);
      const double cosine = axis_[j] / length, sine = axis_[last] / length;
      if (const double gap = poles_[j] - poles_[last];
          std::abs(gap * cosine * sine) <= 2 * kUnitRoundoff) {
        rotations_.push_back({last, j, cosine, sine});
        poles_[last] += gap * sine * sine;
        poles_[j] -= gap * sine * sine;
        axis_[last] = 0;
        axis_[j] = length;
        coupled.pop_back();
      }
    }
    coupled.push_back(j);
  }
  return index_vector(coupled);
}

void SecularPairs::undo_rotations(VectorRef vector) const {
  for (auto turn = rotations_.rbegin(); turn != rotations_.rend(); ++turn) {
    const double first = vector[turn->first], second = vector[turn->second];
    vector[turn->first] = turn->cosine * first + turn->sine * second;
    vector[turn->second] = turn->cosine * second - turn->sine * first;
  }
}

double SecularPairs::write_vector(Index k, VectorRef vector) const {
  const Index n = axis_.size(), source = spectrum_[k].second;
  double scale = 0;
  if (source >= n) {
    vector = Vector::Unit(n, source - n);
  } else {
    const Root root = roots_[source];
    scale = kernels::active().unit_quotients(n, poles_.data(), axis_.data(), root.pole, root.offset,
                                             vector.data());
  }
  undo_rotations(vector);
  return size_ * scale;
}

Vector SecularPairs::exact_axis() const {
  Vector axis = axis_;
  undo_rotations(axis);
  return axis;
}

std::optional<Index> SecularPairs::unit_vector(Index k) const {
  const Index entry = spectrum_[k].second - axis_.size();
  return entry >= 0 && !is_mixed_[entry] ? std::optional(entry) : std::nullopt;
}

}  // namespace iqp
