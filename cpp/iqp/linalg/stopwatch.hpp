#pragma once

#include <chrono>
#include <limits>

namespace iqp {

// Thrown where work would overrun the time limit.
struct OutOfTime {};

// Runs from its construction, and knows when time is up.
class Stopwatch {
 public:
  explicit Stopwatch(double limit = std::numeric_limits<double>::infinity()) : limit_(limit) {}

  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }
  double seconds_left() const { return limit_ - seconds(); }
  bool covers(double duration) const { return seconds() + duration < limit_; }
  // Called before work that cannot be interrupted.
  void require(double duration = 0) const {
    if (!covers(duration)) throw OutOfTime();
  }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
  double limit_;
};

}  // namespace iqp
