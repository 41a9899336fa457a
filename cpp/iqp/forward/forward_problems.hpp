// Many forward problems of one shape, solved as many at a time as there are lanes.
#pragma once

#include "iqp/forward/central_path.hpp"
#include "iqp/forward/resources.hpp"

namespace iqp {

struct ForwardProblems {
  // All lanes take about as long as two problems do one after another.
  Index lanes_for(Index decision_count) const {
    return has_lanes && decision_count > 2 ? kLanes : 1;
  }
  // Returns points at the origin, which should be about the mean decision.
  PathPoints cold_start(IndexVector decisions) const;
  // Moves the points to the central path at μ, and fills in what is observed unless `cells` is
  // empty. Returns which have converged. With `needs_all`, the first failure ends the pass. The
  // result does not depend on the number of threads.
  Mask solve(double mu, bool needs_all, const Resources& resources, PathPoints& path,
             Matrix& cells) const;

  Index variable_count, row_count, observed_count;
  bool observes_all;  // whether what is observed is the point itself
  bool has_lanes;
  // Makes a system with the given number of lanes. The function owns the problems' data.
  std::function<std::unique_ptr<ForwardSystem>(Index)> make_system;
  bool is_exact = false;  // see CentralPath::interior_steps
};

}  // namespace iqp
