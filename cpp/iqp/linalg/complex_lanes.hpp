#pragma once

#include <complex>

#include "iqp/linalg/types.hpp"

namespace iqp {

// One complex number in each of four vector lanes, which together fill a cache line. As the scalar
// of a matrix, it stands for four matrices with one pattern.
struct ComplexLanes {
  static constexpr int kCount = 4;
#ifdef __GNUC__
  // Unlike an array, this stays in a register of whatever width the calling kernel has.
  typedef double Part
      __attribute__((vector_size(kCount * sizeof(double)), aligned(sizeof(double))));
#else
  using Part = Eigen::Array<double, kCount, 1, Eigen::DontAlign>;
#endif

  ComplexLanes() = default;
  ComplexLanes(double real) : re{real, real, real, real}, im{0.0, 0.0, 0.0, 0.0} {}
  ComplexLanes(const Part& real, const Part& imaginary) : re(real), im(imaginary) {}
  // A copy of the whole would wait for both parts to reach memory.
  ComplexLanes(const ComplexLanes& other) : re(other.re), im(other.im) {}
  ComplexLanes& operator=(const ComplexLanes& other) {
    re = other.re, im = other.im;
    return *this;
  }

  std::complex<double> lane(int l) const { return {re[l], im[l]}; }
  void set_lane(int l, std::complex<double> value) { re[l] = value.real(), im[l] = value.imag(); }

  Part re, im;
};

inline ComplexLanes operator+(const ComplexLanes& a, const ComplexLanes& b) {
  return {a.re + b.re, a.im + b.im};
}

inline void operator-=(ComplexLanes& a, const ComplexLanes& b) { a.re -= b.re, a.im -= b.im; }

inline ComplexLanes operator*(const ComplexLanes& a, const ComplexLanes& b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

inline ComplexLanes operator*(double a, const ComplexLanes& b) { return {a * b.re, a * b.im}; }

inline ComplexLanes operator/(double a, const ComplexLanes& b) {
  const ComplexLanes::Part factor = a / (b.re * b.re + b.im * b.im);
  return {factor * b.re, -factor * b.im};
}

using LaneVector = Eigen::VectorX<ComplexLanes>;

}  // namespace iqp
