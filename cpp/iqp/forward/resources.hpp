#pragma once

#include <functional>

#include "iqp/linalg/stopwatch.hpp"

namespace iqp {

// What a pass over the decisions may use, and what ends it early.
struct Resources {
  int threads = 1;
  // Called often, from any of the threads. It cancels the work by throwing.
  std::function<void()> poll{};
  Stopwatch clock{};
  // The memory for the forward problems' factors. Beyond it they are made again for each product.
  std::size_t factor_bytes = std::size_t(2) << 30;

  // The threads for a pass over this many variables and rows in all. Few are not worth a new
  // thread.
  int threads_for(std::ptrdiff_t size) const { return size < 2000 ? 1 : threads; }
  // Throws OutOfTime, or whatever `poll` does.
  void checkpoint() const {
    clock.require();
    if (poll) poll();
  }
};

}  // namespace iqp
