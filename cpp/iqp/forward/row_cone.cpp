#include "iqp/forward/row_cone.hpp"

#include <Eigen/Jacobi>
#include <algorithm>
#include <cmath>

namespace iqp {
namespace {

constexpr double kRootOfHalf = 0.70710678118654752;

// The positive pair with slack − dual = v and slack·dual = μ.
struct Complements {
  Complements(double v, double mu) : sum(std::sqrt(v * v + 4 * mu)) {
    const double larger = (sum + std::abs(v)) / 2;
    slack = v > 0 ? larger : mu / larger;
    dual = v > 0 ? mu / larger : larger;
  }
  double sum, slack, dual;
};

struct ValueAndSlope {
  double value, slope;
};

// Newton's method, safeguarded by bisection, for a function that changes its sign once, upwards.
// With an open bracket its slope must be at least one. Its last call is at the root.
template <typename Function>
double find_root(Function function, double x, double low = -HUGE_VAL, double high = HUGE_VAL) {
  constexpr int kMostSteps = 100;
  constexpr double kFewUlps = 4e-16, kNear = 0.1;
  const bool is_open = std::isinf(low);
  double last = HUGE_VAL, before_last = HUGE_VAL;
  for (int count = 0; count < kMostSteps; ++count) {
    const auto [value, slope] = function(x);
    if (!(std::abs(value) > kFewUlps)) return x;
    (value > 0 ? high : low) = x;
    if (is_open && value > 0) low = std::max(low, x - 1.01 * value);
    if (is_open && value < 0) high = std::min(high, x - 1.01 * value);
    double step = -value / slope;
    // What a Newton step leaves is about its square, or its product with the value.
    const bool is_last = std::abs(value) < kNear &&
                         std::abs(step) * std::max(std::abs(step), std::abs(value)) < kFewUlps / 4;
    const bool is_inside = low < x + step && x + step < high;
    if (!is_last && !(is_inside && 2 * std::abs(step) < before_last)) step = (low + high) / 2 - x;
    before_last = std::exchange(last, std::abs(step));
    x += step;
    if (is_last || high - low < kFewUlps * (1 + std::abs(x))) break;
  }
  function(x);
  return x;
}

double finite_or_zero(double guess) { return std::isfinite(guess) ? guess : 0; }

// For μ·∇²F = m·mᵀ + μ·D·(rest + k·(1, −1)·(1, −1)ᵀ)·D, where D = diag(1/a, 1/b) acts on the first
// two entries. Its eigenvalues range from μ to 1/μ, so it is never formed. One-sided Jacobi
// rotations of its factor keep each one's relative accuracy.
void invert_hessian(double mu, const Eigen::Vector3d& m, double a, double b,
                    const Eigen::Matrix2d& rest, double k, InverseHessian& inverse) {
  constexpr int kMostSweeps = 8;
  constexpr double kSquaredCosine = 1e-24;
  const double pivot = rest(0, 0) + k, root = std::sqrt(mu / pivot),
               determinant = k * rest.sum() + rest(0, 0) * rest(1, 1) - rest(0, 1) * rest(0, 1);
  Eigen::Matrix3d factor;
  factor << m, Eigen::Vector3d(root * pivot / a, root * (rest(0, 1) - k) / b, 0),
      Eigen::Vector3d(0, root * std::sqrt(determinant) / b, 0);
  for (int sweep = 0, rotations = 1; sweep < kMostSweeps && rotations > 0; ++sweep) {
    rotations = 0;
    for (const auto& [p, q] : {std::pair(0, 1), std::pair(0, 2), std::pair(1, 2)}) {
      const double first = factor.col(p).squaredNorm(), second = factor.col(q).squaredNorm(),
                   overlap = factor.col(p).dot(factor.col(q));
      if (!(overlap * overlap > kSquaredCosine * first * second)) continue;
      Eigen::JacobiRotation<double> rotation;
      rotation.makeJacobi(first, overlap, second);
      factor.applyOnTheRight(p, q, rotation);
      ++rotations;
    }
  }
  const Eigen::Vector3d values = factor.colwise().squaredNorm();
  Index flat = 0;
  values.minCoeff(&flat);
  Index middle = (flat + 1) % 3, steep = (flat + 2) % 3;
  if (values[middle] > values[steep]) std::swap(middle, steep);
  inverse.largest = 1 / values[flat];
  inverse.middle = 1 / values[middle];
  inverse.smallest = 1 / values[steep];
  inverse.flat = factor.col(flat) * std::sqrt(inverse.largest);
  inverse.steep = factor.col(steep) * std::sqrt(inverse.smallest);
}

// In the cone's Jordan algebra, s = (v + √(v² + 4μ))/2. The eigenvalues of v are its height along
// the axis (1, 1, 0)/√2, plus and minus its distance from there.
void center_second_order(double mu, VectorRef s, VectorRef u, InverseHessian& inverse) {
  s -= u;
  const double height = kRootOfHalf * (s[0] + s[1]);
  s[0] = (s[0] - s[1]) / 2;
  s[1] = -s[0];
  const double radius = s.norm();
  const Complements outer(height + radius, mu), inner(height - radius, mu);
  inverse.largest = outer.slack / outer.dual;
  inverse.middle = outer.slack / inner.dual;
  inverse.smallest = inner.slack / inner.dual;
  inverse.flat = (radius > 0 ? kRootOfHalf / radius : 0) * s;
  inverse.steep = -inverse.flat;
  inverse.flat.head(2).array() += 0.5;
  inverse.steep.head(2).array() += 0.5;
  u = -(outer.dual + inner.dual) / (outer.sum + inner.sum) * s;
  s *= (outer.slack + inner.slack) / (outer.sum + inner.sum);
  s.head(2).array() += kRootOfHalf * (outer.slack + inner.slack) / 2;
  u.head(2).array() += kRootOfHalf * (outer.dual + inner.dual) / 2;
}

// With r = log(b/a) − shift and λ = μ/(a·r − c), the pair has
//
//   u = (λ·(r − 1) + μ/a,  λ·a/b + μ/b,  −λ).
//
// So a and b each solve a quadratic equation, given r and λ. That leaves two nested monotone
// equations: the definitions of r and of λ.
void center_exponential(double mu, double shift, VectorRef s, VectorRef u,
                        InverseHessian& inverse) {
  const Eigen::Vector3d v = s - u;
  double r = finite_or_zero(std::log(s[1] / s[0]) - shift), lambda = 0, ratio = 0;
  const auto ratio_equation = [&](double trial) {
    ratio = std::exp(-trial - shift);
    const Complements a(v[0] + lambda * (trial - 1), mu), b(v[1] + lambda * ratio, mu);
    s.head(2) << a.slack, b.slack;
    u << lambda * (trial - 1) + a.dual, lambda * ratio + b.dual, -lambda;
    return ValueAndSlope{trial + shift + std::log(a.slack / b.slack),
                         1 + lambda / a.sum + lambda * ratio / b.sum};
  };
  const auto multiplier_equation = [&](double log_lambda) {
    lambda = std::exp(log_lambda);
    r = find_root(ratio_equation, r);
    // The slope of a·r in λ is gᵀH⁻¹g, with H and the gradient g in relative changes of a and b.
    const double a = s[0], first = a * a + mu, second = s[1] * s[1] + mu, k = lambda * a,
                 slope = a * a * (second * (r - 1) * (r - 1) + first + k * r * r) /
                         (first * second + k * (first + second));
    const Complements implied(v[2] - a * r, mu);
    return ValueAndSlope{std::log(lambda / implied.slack), 1 + lambda * slope / implied.sum};
  };
  find_root(multiplier_equation, finite_or_zero(std::log(-u[2])));
  s[2] = v[2] - lambda;
  invert_hessian(mu, lambda / std::sqrt(mu) * Eigen::Vector3d(r - 1, ratio, -1), s[0], s[1],
                 Eigen::Matrix2d::Identity(), s[0] * lambda / mu, inverse);
}

// With φ = aᵅ·b¹⁻ᵅ and q = 2μ/(φ² − c²), the pair has c = v/(1 + q) and, for w = 2μ + q·c²,
//
//   u = ((α·w + (1 − α)·μ)/a,  ((1 − α)·w + α·μ)/b,  −q·c).
//
// So a and b each solve a quadratic equation, given q. That leaves the definition of q.
void center_power(double mu, double alpha, VectorRef s, VectorRef u, InverseHessian& inverse) {
  const Eigen::Vector3d v = s - u;
  const double beta = 1 - alpha, guess = finite_or_zero(std::log(-u[2] / s[2]));
  double q = 0, slope_in_w = 0;
  const auto log_of_square = [&](double w) {
    const Complements a(v[0], alpha * w + beta * mu), b(v[1], beta * w + alpha * mu);
    s.head(2) << a.slack, b.slack;
    u.head(2) << a.dual, b.dual;
    slope_in_w = 2 * (alpha * alpha / (a.slack * a.sum) + beta * beta / (b.slack * b.sum));
    return 2 * (alpha * std::log(a.slack) + beta * std::log(b.slack));
  };
  const auto equation = [&](double log_q) {
    q = std::exp(log_q);
    s[2] = v[2] / (1 + q);
    u[2] = -q * s[2];
    const double square = s[2] * s[2], gap = 2 * mu / q,
                 value = log_of_square(2 * mu + q * square) - std::log(square + gap);
    return ValueAndSlope{value, slope_in_w * q * square * (1 - q) / (1 + q) +
                                    (2 * square * q / (1 + q) + gap) / (square + gap)};
  };
  // As q·c² is between 0 and v²/4, φ is between its values there.
  const double least = log_of_square(2 * mu), most = log_of_square(2 * mu + v[2] * v[2] / 4),
               low = std::log(mu) - most,
               high = std::max(std::log(4 * mu) - least, (std::log(2 * v[2] * v[2]) - least) / 2);
  find_root(equation, std::max(low, std::min(guess, high)), low, high);

  const double c = s[2], square = c * c + 2 * mu / q, sum = square + c * c;
  const Eigen::Vector2d shares(alpha, beta);
  Eigen::Matrix2d rest = 2 * square / sum * shares * shares.transpose();
  rest.diagonal() += shares.reverse();
  const double tilt = -2 * square * c / sum;
  const Eigen::Vector3d m(tilt * alpha / s[0], tilt * beta / s[1], 1);
  invert_hessian(mu, q * std::sqrt(sum / (2 * mu)) * m, s[0], s[1], rest,
                 alpha * beta * square * q / mu, inverse);
}

}  // namespace

void RowCone::add_interior(double length, VectorRef s) const {
  s.head(2).array() += length;
  if (kind == Kind::kExponential) s[2] -= length * (1 + shift);
}

void RowCone::add_dual_interior(double length, VectorRef u) const {
  u.head(2).array() += length;
  if (kind == Kind::kExponential) u -= length * Eigen::Vector3d(1 + shift, 0, 1);
}

double RowCone::longest_step(VectorView from, VectorView step, double most, bool is_dual) const {
  constexpr double kFewUlps = 1e-14, kPrecision = 1e-3, kShortest = 1e-9;
  const double allowance = kFewUlps * from.lpNorm<Eigen::Infinity>();
  const auto is_inside = [&](double length) {
    Eigen::Vector3d s = Eigen::Vector3d::Zero();
    s.head(2) = from.head(2) + length * step.head(2);
    s[2] = kind == Kind::kExponential ? from[2] + length * step[2]
                                      : (from + length * step).tail(size - 2).norm();
    // Each dual cone is a linear image of the cone.
    if (is_dual && kind == Kind::kPower)
      s.head(2).array() /= Eigen::Array2d(exponent, 1 - exponent);
    if (is_dual && kind == Kind::kExponential)
      s = Eigen::Vector3d(-s[2], s[1], s[2] * (2 * shift + 1) - s[0]);
    add_interior(allowance, s);
    if (!(s[0] > 0 && s[1] > 0)) return false;
    if (kind == Kind::kSecondOrder) return 2 * s[0] * s[1] > s[2] * s[2];
    return kind == Kind::kPower ? s[1] * std::pow(s[0] / s[1], exponent) > s[2]
                                : s[0] * (std::log(s[1] / s[0]) - shift) > s[2];
  };
  if (is_inside(most)) return most;
  double least = 0;
  while (most - least > kPrecision * least && most > kShortest) {
    const double middle = (least + most) / 2;
    (is_inside(middle) ? least : most) = middle;
  }
  return least;
}

void RowCone::center(double mu, VectorRef s, VectorRef u, InverseHessian inverse) const {
  if (kind == Kind::kSecondOrder) center_second_order(mu, s, u, inverse);
  if (kind == Kind::kExponential) center_exponential(mu, shift, s, u, inverse);
  if (kind == Kind::kPower) center_power(mu, exponent, s, u, inverse);
}

RowCone RowCone::scaled(VectorRef factors) const {
  factors.tail(size - 2).setConstant(factors[1] * std::pow(factors[0] / factors[1], exponent));
  RowCone found = *this;
  if (kind == Kind::kExponential) found.shift += std::log(factors[1] / factors[0]);
  return found;
}

RowCones scaled(RowCones cones, VectorRef factors) {
  for (RowCone& cone : cones) cone = cone.scaled(factors.segment(cone.first, cone.size));
  return cones;
}

void project(const RowCone& cone, VectorRef s, VectorRef u) {
  constexpr double kFewUlps = 1e-16, kNegligible = 1e-36;  // kNegligible is a μ
  const double size = (s - u).lpNorm<Eigen::Infinity>();
  if (size == 0) return s.setZero(), void(u.setZero());
  Vector inverse(InverseHessian::size(cone.size));
  s /= size;
  u /= size;
  cone.center(kNegligible, s, u, {inverse.data(), cone.size});
  s *= s.isZero(kFewUlps) ? 0 : size;
  u *= u.isZero(kFewUlps) ? 0 : size;
}

}  // namespace iqp
