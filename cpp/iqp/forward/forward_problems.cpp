#include "iqp/forward/forward_problems.hpp"

#include "iqp/linalg/parallel.hpp"

namespace iqp {

PathPoints ForwardProblems::cold_start(IndexVector decisions) const {
  const Index count = decisions.size();
  return {std::move(decisions), Matrix::Zero(variable_count, count),
          Matrix::Zero(variable_count + row_count, count)};
}

// The problems that full Newton steps leave unsolved are gathered for the interior-point method.
Mask ForwardProblems::solve(double mu, bool needs_all, const Resources& resources, PathPoints& path,
                            Matrix& cells) const {
  // An unbounded problem shows by its size, as the error is relative to that.
  constexpr double kFarthest = 1e7;
  const double most_error = is_exact ? kExactError : 1e-5;
  const Index lanes = lanes_for(path.decisions.size());
  Mask is_solved = Mask::Constant(path.decisions.size(), false);
  std::atomic<bool> has_failed = false;
  for (const bool is_last : {false, true}) {
    const IndexVector left = positions(!is_solved.array());
    const int threads = resources.threads_for(left.size() * path.multipliers.rows());
    std::atomic<Index> next = 0;
    parallel_for(std::min<Index>(threads, (left.size() + lanes - 1) / lanes), threads, [&](Index) {
      const auto system = make_system(lanes);
      CentralPath central(*system);
      for (Index first; (first = lanes * next++) < left.size() && !has_failed;) {
        resources.checkpoint();
        const IndexVector batch = left.segment(first, std::min(lanes, left.size() - first));
        const LaneMask has_ended =
            is_last ? LaneMask(central.interior_steps(mu, batch, path, is_exact) <= most_error)
                    : central.smoothing_steps(mu, batch, path, is_exact);
        const PerLane sizes = largest_magnitudes(central.point(), lanes);
        is_solved(batch) = (has_ended && sizes < kFarthest).head(batch.size());
        if (is_last && needs_all && !is_solved(batch).all()) has_failed = true;
        if (cells.size() > 0)
          deinterleave(system->observed(central.point(), central.multipliers()), batch, cells);
      }
    });
  }
  return is_solved;
}

}  // namespace iqp
