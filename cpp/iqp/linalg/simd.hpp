#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

#if defined(__GNUC__) && defined(__x86_64__)
template <typename Body>
__attribute__((target("avx2"), flatten)) void avx2_for(Index count, Body body) {
#pragma omp simd
  for (Index i = 0; i < count; ++i) body(i);
}
#endif

// Calls body(0) … body(count − 1), which must be independent, in the processor's vector lanes. No
// multiplication is fused with an addition, so the lanes' width does not change the result.
template <typename Body>
void simd_for(Index count, Body body) {
#if defined(__GNUC__) && defined(__x86_64__)
  static const bool has_avx2 = __builtin_cpu_supports("avx2");
  if (has_avx2) return avx2_for(count, body);
#endif
#pragma omp simd
  for (Index i = 0; i < count; ++i) body(i);
}

}  // namespace iqp
