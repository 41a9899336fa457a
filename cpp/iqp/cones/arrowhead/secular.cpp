#include "iqp/cones/arrowhead/secular.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <vector>

#include "iqp/cones/arrowhead/kernels.hpp"

namespace iqp {
namespace {

constexpr double kUnitRoundoff = 1.2e-16;

struct PlaneRotation {
  Index first, second;
  double cosine, sine;
};

// Zeroes the entries of `axis` that are negligible, or that a rotation between nearly equal values
// can move to a neighbour.
std::vector<PlaneRotation> deflate(Vector& values, Vector& axis) {
  std::vector<PlaneRotation> rotations;
  for (Index j = 0, last = -1; j < axis.size(); ++j) {
    if (std::abs(axis[j]) <= kUnitRoundoff) {
      axis[j] = 0;
      continue;
    }
    if (last >= 0) {
      const double length = std::hypot(axis[last], axis[j]), gap = values[j] - values[last];
      const double cosine = axis[j] / length, sine = axis[last] / length;
      if (std::abs(gap * cosine * sine) <= 2 * kUnitRoundoff) {
        rotations.push_back({last, j, cosine, sine});
        values[last] += gap * sine * sine;
        values[j] -= gap * sine * sine;
        axis[last] = 0;
        axis[j] = length;
      }
    }
    last = j;
  }
  return rotations;
}

// A root as its nearer pole plus an offset, so that its distance from every pole is accurate.
struct Root {
  double pole, offset;
  double distance_to(double value) const { return (value - pole) - offset; }
};

// Σ weight/(pole − λ) and its derivative.
std::pair<double, double> secular_sums(VectorView poles, VectorView weights, Root root) {
  return kernels::active().secular(poles.size(), poles.data(), weights.data(), root.pole,
                                   root.offset);
}

// Each step fits one pole to either side's sum, and keeps the root bracketed.
Root root_above(Index j, const Vector& poles, const Vector& weights) {
  const Index above = poles.size() - j - 1;
  const double gap = poles[j + 1] - poles[j];
  Root root{poles[j], gap / 2};
  double low = 0, high = gap / 2;
  for (int step = 0; step < 200; ++step) {
    const auto [left, left_slope] = secular_sums(poles.head(j + 1), weights.head(j + 1), root);
    const auto [right, right_slope] = secular_sums(poles.tail(above), weights.tail(above), root);
    const double value = left + right;
    if (step == 0 && value < 0) {
      root = {poles[j + 1], -gap / 2};
      high = 0;
    }
    if (std::abs(value) <= 2 * kUnitRoundoff * (right - left)) break;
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
    // Convergence is quadratic, so a step this short ends within rounding.
    if (std::abs(next - root.offset) <= 3e-9 * std::abs(next)) return {root.pole, next};
    root.offset = low < next && next < high ? next : (low + high) / 2;
  }
  return root;
}

// The squared axis for which the computed roots are exact.
Vector exact_weights(const Vector& poles, const std::vector<Root>& roots) {
  const Index count = poles.size();
  Vector weights = Vector::Ones(count);
  const auto multiply = [&](Root root, double partner, Index first, Index end) {
    const double* pole = poles.data();
    double* weight = weights.data();
#pragma omp simd
    for (Index i = first; i < end; ++i)
      weight[i] *= root.distance_to(pole[i]) / (pole[i] - partner);
  };
  for (Index j = 0; j + 1 < count; ++j) {
    multiply(roots[j], poles[j + 1], 0, j + 1);
    multiply(roots[j], poles[j], j + 1, count);
  }
  return weights;
}

}  // namespace

Arrowhead arrowhead_about(Vector values, Vector axis, MatrixRef U) {
  const Index n = values.size();
  const double size = std::max({-values[0], values[n - 1], 1e-300});
  values /= size;
  const std::vector<PlaneRotation> rotations = deflate(values, axis);
  IndexVector coupled(n);
  Index count = 0;
  // Each eigenvalue, with the number of its root or, counted on from n, of its deflated entry.
  std::multimap<double, Index> spectrum;
  for (Index j = 0; j < n; ++j) {
    if (axis[j] == 0) spectrum.emplace(values[j], n + j);
    if (axis[j] != 0) coupled[count++] = j;
  }
  coupled = IndexVector(coupled.head(count));
  const Vector poles = gathered(values, coupled), weights = gathered(axis, coupled).cwiseAbs2();
  std::vector<Root> roots;
  for (Index j = 0; j + 1 < count; ++j) {
    roots.push_back(root_above(j, poles, weights));
    spectrum.emplace(roots[j].pole + roots[j].offset, j);
  }
  Vector exact = exact_weights(poles, roots), column(count);
  Arrowhead arrowhead{size * exact.dot(poles), Vector::Zero(n - 1), Vector(n - 1)};
  for (Index i = 0; i < count; ++i) exact[i] = std::copysign(std::sqrt(exact[i]), axis[coupled[i]]);

  if (count < n) U.setZero();
  scatter(exact, coupled, U.col(0));
  Index place = 0;
  for (const auto& [value, source] : spectrum) {
    arrowhead.diagonal[place++] = size * value;
    if (source >= n) {
      U(source - n, place) = 1;
      continue;
    }
    column = exact.array() / ((poles.array() - roots[source].pole) - roots[source].offset);
    const double scale = 1 / column.norm();
    arrowhead.border[place - 1] = size * scale;
    if (count == n) U.col(place) = scale * column;
    if (count < n) scatter(column *= scale, coupled, U.col(place));
  }
  for (Index j = 0; j < n && !rotations.empty(); ++j) {
    for (auto turn = rotations.rbegin(); turn != rotations.rend(); ++turn) {
      const double first = U(turn->first, j), second = U(turn->second, j);
      U(turn->first, j) = turn->cosine * first + turn->sine * second;
      U(turn->second, j) = turn->cosine * second - turn->sine * first;
    }
  }
  return arrowhead;
}

}  // namespace iqp
