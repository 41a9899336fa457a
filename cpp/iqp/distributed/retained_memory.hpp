#pragma once

#include <cstdlib>
#include <mutex>

#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace iqp {

// Dask starts its workers with MALLOC_TRIM_THRESHOLD_ set, so that glibc maps and unmaps every
// vector above 128 KiB. Those page faults double the time of a pass. While any of these lives,
// freed memory is used again instead.
class RetainedMemory {
 public:
  RetainedMemory() { count(1); }
  RetainedMemory(const RetainedMemory&) = delete;
  ~RetainedMemory() { count(-1); }

 private:
  static void count([[maybe_unused]] int change) {
#ifdef __GLIBC__
    constexpr int kUsualMapping = 128 << 10, kLargestMapping = 32 << 20, kRetained = 256 << 20;
    static std::mutex mutex;
    static int users = 0;
    const char* stated = std::getenv("MALLOC_TRIM_THRESHOLD_");
    if (stated == nullptr || std::getenv("MALLOC_MMAP_THRESHOLD_") != nullptr) return;
    const std::lock_guard lock(mutex);
    users += change;
    mallopt(M_MMAP_THRESHOLD, users > 0 ? kLargestMapping : kUsualMapping);
    mallopt(M_TRIM_THRESHOLD, users > 0 ? kRetained : std::atoi(stated));
    if (users == 0) malloc_trim(0);
#endif
  }
};

}  // namespace iqp
