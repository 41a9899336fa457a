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

  // Throws OutOfTime, or whatever `poll` does.
  void checkpoint() const {
    clock.require();
    if (poll) poll();
  }
};

}  // namespace iqp
