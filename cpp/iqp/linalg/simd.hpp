// Loops in the processor's vector lanes: along one vector, or across several problems at once.
#pragma once

#include <type_traits>

#include "iqp/linalg/kernels.hpp"
#include "iqp/linalg/types.hpp"

namespace iqp {

#if defined(__GNUC__) && defined(__x86_64__)
// Inlining the work into these compiles it again for their instruction set.
template <typename Work>
__attribute__((target("avx2,fma"), flatten, noinline)) void with_avx2(Work work) {
  work();
}

template <typename Work>
__attribute__((target("avx512f"), flatten, noinline)) void with_avx512(Work work) {
  work();
}
#endif

// Calls work() with the instruction set of the active kernels.
template <typename Work>
void vectorized(Work work) {
#if defined(__GNUC__) && defined(__x86_64__)
  const int width = kernels::active().width;
  if (width == 8) return with_avx512(work);
  if (width == 4) return with_avx2(work);
#endif
  work();
}

// Calls body(0) … body(count − 1), which must be independent.
template <typename Body>
void simd_loop(Index count, Body body) {
#pragma omp simd
  for (Index i = 0; i < count; ++i) body(i);
}

template <typename Body>
void simd_for(Index count, Body body) {
  vectorized([=] { simd_loop(count, body); });
}

// Problems of one shape are solved one at a time, or kLanes at once. Their vectors are then
// interleaved: entry i of the problem in lane l is at i·lanes + l.
constexpr Index kLanes = 8;
using PerLane = Eigen::Array<double, Eigen::Dynamic, 1, 0, kLanes, 1>;
using LaneMask = Eigen::Array<bool, Eigen::Dynamic, 1, 0, kLanes, 1>;

// Calls work(lanes), with that number as a constant of its type.
template <typename Work>
void with_lanes(Index lanes, Work work) {
  if (lanes == 1) return work(std::integral_constant<Index, 1>());
  vectorized([=] { work(std::integral_constant<Index, kLanes>()); });
}

// Calls body(i, lane) for each i in turn, and all lanes at once.
template <typename Body>
void for_each_lane(Index lanes, Index count, Body body) {
  with_lanes(lanes, [=](auto width) {
    for (Index i = 0; i < count; ++i) simd_loop(width, [=](Index l) { body(i, l); });
  });
}

// Sums a∘b over the lanes. It adds halves, which compilers turn into shuffles.
template <Index lanes>
double lane_dot(const double* a, const double* b) {
  if constexpr (lanes == 1) return a[0] * b[0];
  double half[4];
  simd_loop(4, [&](Index l) { half[l] = a[l] * b[l] + a[4 + l] * b[4 + l]; });
  return (half[0] + half[2]) + (half[1] + half[3]);
}

// An interleaved vector, with a row for each lane.
inline Eigen::Map<Matrix> by_lane(Vector& v, Index lanes) {
  return {v.data(), lanes, v.size() / lanes};
}
inline Eigen::Map<const Matrix> by_lane(const Vector& v, Index lanes) {
  return {v.data(), lanes, v.size() / lanes};
}

// Returns the larger, or NaN if either is.
inline double larger_of(double a, double b) { return ((b > a) | (b != b)) ? b : a; }
PerLane largest_magnitudes(const Vector& v, Index lanes);

// Interleaves these columns, one in each lane. The last one also fills any lanes that are left.
Vector interleaved(MatrixView table, const IndexVector& columns, Index lanes);
// Writes interleaved values back into these columns.
void deinterleave(const Vector& values, const IndexVector& columns, MatrixRef table);

}  // namespace iqp
