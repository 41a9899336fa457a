#pragma once

#include <algorithm>
#include <atomic>
#include <functional>
#include <future>
#include <utility>
#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// Functions of BLAS that limit its threads for the calling thread alone. Each new thread calls them
// with one. They are set once, before any thread starts.
inline std::vector<void (*)(int)> thread_limiters;

// Calls task(0) … task(count − 1) on up to `threads` threads. A task's exception ends them all.
// A call from a task that already shares the threads starts no more.
inline void parallel_for(Index count, int threads, const std::function<void(Index)>& task) {
  static thread_local bool is_nested = false;
  const Index used = is_nested ? 1 : std::min<Index>(threads, count);
  std::atomic<Index> next = 0;
  const auto work = [&] {
    const bool was_nested = std::exchange(is_nested, is_nested || used > 1);
    try {
      for (Index k; (k = next++) < count;) task(k);
    } catch (...) {
      next = count;
      is_nested = was_nested;
      throw;
    }
    is_nested = was_nested;
  };
  std::vector<std::future<void>> others;
  for (Index k = 1; k < used; ++k) {
    others.push_back(std::async(std::launch::async, [&] {
      for (const auto limit : thread_limiters) limit(1);
      work();
    }));
  }
  work();
  for (auto& other : others) other.get();
}

// Adds the parts in order, so that the rounding does not depend on which was done first.
template <typename Sum>
Sum sum_of(std::vector<Sum> parts) {
  for (std::size_t part = 1; part < parts.size(); ++part) parts[0] += parts[part];
  return std::move(parts[0]);
}

}  // namespace iqp
