// The loops over n that run once for each quadrature node, with Δ = 1/(d − iτ), or for each root
// of a secular equation.
#pragma once

#include <complex>
#include <cstddef>
#include <string>
#include <utility>
#include <vector>

namespace iqp::kernels {

using Size = std::ptrdiff_t;
using Complex = std::complex<double>;

struct Table {
  const char* name;
  int width;  // the doubles in a vector register
  // Sets inverse = |Δ|² and returns Σ w²Δ.
  Complex (*resolve)(Size n, const double* d, const double* w, double tau, double* inverse);
  // out += Re(factor·Δ)
  void (*accumulate)(Size n, const double* d, const double* inverse, double tau, Complex factor,
                     double* out);
  // real + i·imag = factor·w∘Δ
  void (*expand)(Size n, const double* d, const double* w, const double* inverse, double tau,
                 Complex factor, double* real, double* imag);
  // Σ w/(d − pole − offset) and its derivative by the offset, for the secular equation.
  std::pair<double, double> (*secular)(Size n, const double* d, const double* w, double pole,
                                       double offset);
  // out ∘= (d − pole − offset)/(d − partner)
  void (*interlace)(Size n, const double* d, double pole, double offset, double partner,
                    double* out);
  // out = w/(d − pole − offset), times the factor that gives it unit length, which is returned.
  double (*unit_quotients)(Size n, const double* d, const double* w, double pole, double offset,
                           double* out);
};

const Table& active();

// The instruction sets that this processor runs, widest last. The widest starts out active.
std::vector<std::string> available();
void select(const std::string& name);

}  // namespace iqp::kernels
