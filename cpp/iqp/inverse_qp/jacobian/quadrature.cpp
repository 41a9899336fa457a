#include "iqp/inverse_qp/jacobian/quadrature.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace iqp {
namespace {

constexpr double kPi = 3.14159265358979323846;

double arithmetic_geometric_mean(double a, double b) {
  constexpr double kMeanPrecision = 1e-15;
  while (a - b > kMeanPrecision * a) {
    const double mean = (a + b) / 2;
    b = std::sqrt(a * b);
    a = mean;
  }
  return (a + b) / 2;
}

// Jacobi's sc by Landen steps, which stay accurate for a tiny complementary modulus.
class JacobiSc {
 public:
  explicit JacobiSc(double complementary_modulus) {
    constexpr double kNegligibleModulus = 1e-18;
    // sc reaches k^(-1/2) on the half period used here, so "negligible" is relative to k.
    for (double k = complementary_modulus; k > kNegligibleModulus * complementary_modulus;) {
      const double root = k / (1 + std::sqrt(1 - k * k));
      k = root * root;
      moduli_.push_back(k);
      stretch_ *= 1 + k;
    }
  }

  double operator()(double u) const {
    double value = std::sinh(u / stretch_);
    for (auto k = moduli_.rbegin(); k != moduli_.rend(); ++k) {
      value = (1 + *k) * value / (1 - *k * value * value);
    }
    return value;
  }

 private:
  std::vector<double> moduli_;
  double stretch_ = 1;
};

}  // namespace

double graded_node(Index number) { return std::exp(kPi * std::sqrt(2.0 * number + 1)); }

Quadrature graded_rule(double unit, double reach) {
  const Index count = std::pow(std::log(reach / unit) / kPi, 2) / 2;
  Quadrature rule{Vector(count), Vector(count)};
  for (Index j = 0; j < count; ++j) {
    // In double, the exponent's rounding would cost the far nodes two digits.
    const long double root = std::sqrt(2.0L * j + 1),
                      node = unit * std::exp(std::acos(-1.0L) * root);
    rule.nodes[j] = node;
    rule.weights[j] = 2 * node / root;
  }
  return rule;
}

Quadrature inverse_sqrt_rule(double low, double high, double tolerance) {
  const double ratio = std::min(low / high, 0.5);
  low = ratio * high;
  const double period = kPi / (2 * arithmetic_geometric_mean(1, ratio));
  const double needed = std::log(4 / tolerance) * std::log(4 / ratio) / (kPi * kPi);
  const Index count = 2 * static_cast<Index>(std::ceil(needed / 2));
  const JacobiSc sc(ratio);

  Quadrature rule{Vector(count), Vector(count)};
  for (Index j = 0; j < count / 2; ++j) {
    rule.nodes[j] = low * sc((j + 0.5) * period / count);
    rule.nodes[count - 1 - j] = low * high / rule.nodes[j];
  }
  const auto squares = rule.nodes.array().square();
  rule.weights =
      2 * period / (kPi * count * high) * ((squares + low * low) * (squares + high * high)).sqrt();
  return rule;
}

}  // namespace iqp
