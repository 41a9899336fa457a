#include "iqp/inverse_qp/jacobian/arrowhead/arrowhead_cone.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/inverse_qp/jacobian/quadrature.hpp"
#include "iqp/linalg/kernels.hpp"

namespace iqp {
namespace {

constexpr double kSmoothingFloor = 1e-17;
constexpr double kFinestRule = 1e-15;
constexpr double kCoarsestRule = 1e-4;

}  // namespace

ArrowheadCone::ArrowheadCone(const Arrowhead& G0, double signed_length)
    : G0_(G0), length_(signed_length) {}

// Returns a lower bound on every |eigenvalue| of M and of its trailing block, from the arrowhead's
// inverse. The quadrature need not cover anything smaller, which saves most nodes once ε is small.
double ArrowheadCone::spectral_gap() const {
  if (M_.diagonal.size() == 0) return std::abs(M_.corner);
  const double nearest = M_.diagonal.cwiseAbs().minCoeff();
  if (nearest < kSmoothingFloor) return 0;
  const auto ratio = M_.border.array() / M_.diagonal.array();
  const auto terms = ratio * M_.border.array();
  constexpr double kGapRounding = 1e-12;  // of the terms that bound the spectrum's gap
  const double rounding = kGapRounding * (std::abs(M_.corner) + terms.abs().sum());
  const double pivot = std::abs(M_.corner - terms.sum()) - rounding;
  return pivot > 0 ? 1 / (1 / nearest + (1 + ratio.square().sum()) / pivot) : 0;
}

void ArrowheadCone::evaluate(const Vector& z, double smoothing, double allowed_error,
                             Vector& gradient) {
  const Index m = z.size() - 1;
  M_.corner = G0_.corner - length_ * z[0];
  M_.border = G0_.border - length_ / 2 * z.tail(m);
  const double largest = m > 0 ? G0_.diagonal.cwiseAbs().maxCoeff() : 0.0;
  const double radius = std::max(std::abs(M_.corner), largest) + M_.border.blueNorm();
  unit_ = std::hypot(radius, smoothing);
  const double divisor = unit_ > 0 ? unit_ : 1;
  M_.corner /= divisor;
  M_.border /= divisor;
  M_.diagonal = G0_.diagonal / divisor;
  smoothing_ = std::max(kSmoothingFloor, smoothing / divisor);

  // The rule's error reaches H multiplied by s², and H can be as small as the identity.
  const double allowed = std::min(allowed_error / (std::abs(length_) * divisor + kTinyDivisor),
                                  kCoarsestRule / (1 + length_ * length_));
  const Quadrature rule =
      inverse_sqrt_rule(std::max(smoothing_, spectral_gap()), 1, std::max(kFinestRule, allowed));
  nodes_.resize(rule.nodes.size());
  reserve_columns(inverse_squares_, m, rule.nodes.size());

  const kernels::Table& kernel = kernels::active();
  const double* d = M_.diagonal.data();
  Vector sign = Vector::Zero(m + 1);  // MΦ⁻¹e
  // A large negative corner makes the first entry nearly −1, and 1 is added below. The corner's own
  // share is then left out of the sum, and added in closed form.
  const bool is_corner_dominant = M_.corner < -0.5;
  inverse_root_.setZero(m + 1);
  for (Index k = 0; k < rule.nodes.size(); ++k) {
    const double t = rule.nodes[k], weight = rule.weights[k];
    const double tau = std::sqrt(t * t + smoothing_ * smoothing_);
    double* inverse = inverse_squares_.data() + k * m;
    const Complex shifted_corner(M_.corner, -tau);
    const Complex coupling = kernel.resolve(m, d, M_.border.data(), tau, inverse);
    const Complex sigma = shifted_corner - coupling;
    nodes_[k] = {tau, weight * t * t / tau, std::conj(sigma) / std::norm(sigma)};
    const Complex for_sign = weight * nodes_[k].inverse_sigma, for_root = kMinusI * for_sign / tau;
    sign[0] += is_corner_dominant ? (for_sign * coupling * std::conj(shifted_corner)).real() /
                                        std::norm(shifted_corner)
                                  : for_sign.real();
    inverse_root_[0] += for_root.real();
    kernel.accumulate(m, d, inverse, tau, for_sign, sign.data() + 1);
    kernel.accumulate(m, d, inverse, tau, for_root, inverse_root_.data() + 1);
  }
  sign.tail(m).array() *= -M_.border.array();
  inverse_root_.tail(m).array() *= -M_.border.array();

  // Π_ε(M)e = (M(e + MΦ⁻¹e) + ε²Φ⁻¹e)/2
  const double corner_root = std::hypot(M_.corner, smoothing_);
  sign[0] +=
      is_corner_dominant ? smoothing_ * smoothing_ / (corner_root * (corner_root - M_.corner)) : 1;
  projected_ = smoothing_ * smoothing_ * inverse_root_;
  projected_[0] += M_.corner * sign[0] + M_.border.dot(sign.tail(m));
  projected_.tail(m) += sign[0] * M_.border + M_.diagonal.cwiseProduct(sign.tail(m));
  projected_ *= unit_ / 2;
  gradient = length_ * projected_;
}

void ArrowheadCone::expand(Index k, Complex factor, VectorRef real, VectorRef imag) const {
  const Index m = M_.diagonal.size();
  real[0] = factor.real();
  imag[0] = factor.imag();
  kernels::active().expand(m, M_.diagonal.data(), M_.border.data(), inverse_squares_.data() + k * m,
                           nodes_[k].tau, -factor, real.data() + 1, imag.data() + 1);
}

Matrix ArrowheadCone::projection_factors() const {
  const Index n = projected_.size(), width = nodes_.size() + 1;
  Matrix factors(n, 2 * width);
  for (Index k = 1; k < width; ++k) {
    const Node& node = nodes_[k - 1];
    expand(k - 1, std::sqrt(-unit_ / 2 * node.beta * node.inverse_sigma), factors.col(k),
           factors.col(width + k));
  }
  factors.row(0).setZero();
  factors.col(0) = Vector::Unit(n, 0);
  factors.col(width) = projected_;
  factors(0, width) /= 2;
  return factors;
}

}  // namespace iqp
