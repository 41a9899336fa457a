#include "iqp/linalg/kernels.hpp"

#include <atomic>
#include <cmath>
#include <stdexcept>

#if defined(__GNUC__)
#define IQP_INLINE inline __attribute__((always_inline))
#else
#define IQP_INLINE inline
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#define IQP_X86_DISPATCH
#endif

namespace iqp::kernels {
namespace {

IQP_INLINE Complex resolve(Size n, const double* d, const double* w, double tau, double* inverse) {
  double real = 0, imag = 0;
#pragma omp simd reduction(+ : real, imag)
  for (Size j = 0; j < n; ++j) {
    inverse[j] = 1 / (d[j] * d[j] + tau * tau);
    const double weight = w[j] * w[j] * inverse[j];
    real += weight * d[j];
    imag += weight;
  }
  return {real, tau * imag};
}

IQP_INLINE void accumulate(Size n, const double* d, const double* inverse, double tau,
                           Complex factor, double* out) {
  const double slope = factor.real(), offset = tau * factor.imag();
#pragma omp simd
  for (Size j = 0; j < n; ++j) out[j] += (slope * d[j] - offset) * inverse[j];
}

IQP_INLINE void expand(Size n, const double* d, const double* w, const double* inverse, double tau,
                       Complex factor, double* real, double* imag) {
  const double a = factor.real(), b = factor.imag();
#pragma omp simd
  for (Size j = 0; j < n; ++j) {
    const double weight = w[j] * inverse[j];
    real[j] = weight * (a * d[j] - b * tau);
    imag[j] = weight * (b * d[j] + a * tau);
  }
}

// Division is the bottleneck, so two terms share one.
IQP_INLINE std::pair<double, double> secular(Size n, const double* d, const double* w, double pole,
                                             double offset) {
  const Size half = n / 2;
  double sum = 0, slope = 0;
#pragma omp simd reduction(+ : sum, slope)
  for (Size j = 0; j < half; ++j) {
    const double first = (d[j] - pole) - offset, second = (d[half + j] - pole) - offset;
    const double both = 1 / (first * second), a = both * second, b = both * first;
    sum += w[j] * a + w[half + j] * b;
    slope += w[j] * a * a + w[half + j] * b * b;
  }
  if (n % 2 == 0) return {sum, slope};
  const double last = 1 / ((d[n - 1] - pole) - offset);
  return {sum + w[n - 1] * last, slope + w[n - 1] * last * last};
}

IQP_INLINE void interlace(Size n, const double* d, double pole, double offset, double partner,
                          double* out) {
#pragma omp simd
  for (Size j = 0; j < n; ++j) out[j] *= ((d[j] - pole) - offset) / (d[j] - partner);
}

IQP_INLINE double unit_quotients(Size n, const double* d, const double* w, double pole,
                                 double offset, double* out) {
  double square = 0;
#pragma omp simd reduction(+ : square)
  for (Size j = 0; j < n; ++j) {
    out[j] = w[j] / ((d[j] - pole) - offset);
    square += out[j] * out[j];
  }
  const double scale = 1 / std::sqrt(square);
#pragma omp simd
  for (Size j = 0; j < n; ++j) out[j] *= scale;
  return scale;
}

// Inlining a loop into these wrappers compiles it again for their instruction set.
#ifdef IQP_X86_DISPATCH
template <auto Loop, typename... Args>
__attribute__((target("avx2,fma"))) auto avx2(Args... args) {
  return Loop(args...);
}

template <auto Loop, typename... Args>
__attribute__((target("avx512f"))) auto avx512(Args... args) {
  return Loop(args...);
}
#endif

template <auto Loop, typename... Args>
auto baseline(Args... args) {
  return Loop(args...);
}

const std::vector<Table>& tables() {
  static const std::vector<Table> supported = [] {
    std::vector<Table> list{{"baseline", 2, baseline<resolve>, baseline<accumulate>,
                             baseline<expand>, baseline<secular>, baseline<interlace>,
                             baseline<unit_quotients>}};
#ifdef IQP_X86_DISPATCH
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
      list.push_back({"avx2", 4, avx2<resolve>, avx2<accumulate>, avx2<expand>, avx2<secular>,
                      avx2<interlace>, avx2<unit_quotients>});
    }
    if (__builtin_cpu_supports("avx512f")) {
      list.push_back({"avx512", 8, avx512<resolve>, avx512<accumulate>, avx512<expand>,
                      avx512<secular>, avx512<interlace>, avx512<unit_quotients>});
    }
#endif
    return list;
  }();
  return supported;
}

std::atomic<const Table*>& selected() {
  static std::atomic<const Table*> table{&tables().back()};
  return table;
}

}  // namespace

const Table& active() { return *selected(); }

std::vector<std::string> available() {
  std::vector<std::string> names;
  for (const Table& table : tables()) names.emplace_back(table.name);
  return names;
}

void select(const std::string& name) {
  for (const Table& table : tables()) {
    if (name == table.name) {
      selected() = &table;
      return;
    }
  }
  throw std::invalid_argument("this processor has no instruction set " + name);
}

}  // namespace iqp::kernels
