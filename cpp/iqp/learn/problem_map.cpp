#include "iqp/learn/problem_map.hpp"

#include <cmath>

#include "iqp/linalg/parallel.hpp"

namespace iqp {
namespace {

// The first forward problem that fails ends the pass.
std::optional<Prediction> solved(Prediction found, bool is_near, const Resources& resources) {
  // An unbounded problem shows by its size, in spreads, as the error is relative to that.
  constexpr double kMostError = 1e-5, kFarthest = 1e7;
  constexpr Index kMostInBatch = 64, kLimitsInBatch = 4096;
  const Index count = found.decisions.size(),
              size = std::clamp<Index>(kLimitsInBatch / found.path.multipliers.rows(), 1,
                                       kMostInBatch);
  std::atomic<bool> has_failed = false;
  parallel_for((count + size - 1) / size, resources.threads, [&](Index batch) {
    const auto system = found.problems.make_system();
    CentralPath path(*system);
    for (Index k = batch * size; k < std::min((batch + 1) * size, count) && !has_failed; ++k) {
      resources.checkpoint();
      const double error = path.follow(found.decisions[k], found.mu, is_near, found.path, k);
      const auto point = found.path.points.col(k);
      if (!(error <= kMostError && point.lpNorm<Eigen::Infinity>() < kFarthest)) has_failed = true;
      found.cells.col(k) = system->observed(point);
    }
  });
  if (has_failed) return std::nullopt;
  return found;
}

}  // namespace

std::optional<Prediction> predict(ForwardProblems problems, double mu, IndexVector decisions,
                                  const Resources& resources) {
  const auto system = problems.make_system();
  system->load(decisions[0]);
  const Index n = system->cost.size(), count = decisions.size();
  return solved({std::move(problems), mu, std::move(decisions),
                 PathPoints(n, system->lower.size() - n, count),
                 Matrix(system->observed(Vector::Zero(n)).size(), count)},
                false, resources);
}

std::optional<Prediction> predict(ForwardProblems problems, double mu, const Prediction& near,
                                  const Resources& resources) {
  return solved({std::move(problems), mu, near.decisions, near.path, near.cells}, true, resources);
}

ReciprocalStep::ReciprocalStep(double step) {
  constexpr double kLongest = 0.9 * kLongestLog;
  const double taken = std::clamp(step, -std::expm1(kLongest), -std::expm1(-kLongest));
  share = taken == step ? 1 : taken / step;
  log_change = -std::log1p(-taken);
}

Prediction part_of(const Prediction& whole, const IndexVector& columns) {
  Prediction part{whole.problems, whole.mu, whole.decisions(columns), PathPoints(0, 0, 0),
                  columns_of(whole.cells, columns)};
  part.path.points = columns_of(whole.path.points, columns);
  part.path.multipliers = columns_of(whole.path.multipliers, columns);
  return part;
}

}  // namespace iqp
