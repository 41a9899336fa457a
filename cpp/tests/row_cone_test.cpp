#include "iqp/forward/row_cone.hpp"

#include <cmath>

#include "support.hpp"

namespace iqp::testing {
namespace {

const RowCones kRowCones{
    {RowCone::Kind::kSecondOrder, 0, 3, 0.5}, {RowCone::Kind::kSecondOrder, 0, 7, 0.5},
    {RowCone::Kind::kExponential, 0, 3, 1},   {RowCone::Kind::kExponential, 0, 3, 1, -4},
    {RowCone::Kind::kPower, 0, 3, 0.2},       {RowCone::Kind::kPower, 0, 3, 0.7}};

// As the header defines it. NaN or infinite outside the cone.
double barrier_of(const RowCone& cone, const Vector& s) {
  const double a = s[0], b = s[1], squares = s.tail(cone.size - 2).squaredNorm(),
               alpha = cone.exponent;
  if (!(a > 0 && b > 0)) return NAN;
  if (cone.kind == RowCone::Kind::kSecondOrder) return -std::log(2 * a * b - squares) / 2;
  if (cone.kind == RowCone::Kind::kExponential)
    return -std::log(a * (std::log(b / a) - cone.shift) - s[2]) - std::log(a * b);
  return -std::log(std::pow(a, 2 * alpha) * std::pow(b, 2 - 2 * alpha) - squares) -
         (1 - alpha) * std::log(a) - alpha * std::log(b);
}

struct CenteredPair {
  CenteredPair(const RowCone& cone, const Vector& v, double mu)
      : s(v), u(Vector::Zero(v.size())), data(InverseHessian::size(v.size())) {
    cone.center(mu, s, u, inverse());
  }
  InverseHessian inverse() { return {data.data(), s.size()}; }

  Vector s, u, data;
};

TEST_CASE("a centered multiplier is minus μ times the barrier's gradient") {
  Random random;
  for (const RowCone& cone : kRowCones) {
    for (const double mu : {0.05, 1.0, 30.0}) {
      const Vector v = random.vector(cone.size), step = 1e-7 * random.vector(cone.size);
      const CenteredPair pair(cone, v, mu);
      const double change = (barrier_of(cone, pair.s + step) - barrier_of(cone, pair.s - step)) / 2;
      CHECK(relative_error(pair.s - pair.u, v) <= 1e-13);
      CHECK(std::abs(mu * change + pair.u.dot(step)) <= 1e-6 * pair.u.norm() * step.norm());
      CHECK(pair.s.dot(pair.u) == doctest::Approx(cone.degree() * mu));
    }
  }
}

TEST_CASE("the inverse Hessian gives the slope of the centered pair at any μ") {
  Random random;
  for (const RowCone& cone : kRowCones) {
    for (int trial = 0; trial < 60; ++trial) {
      const double mu = std::pow(10, 3 - trial / 2);
      const Vector v = random.vector(cone.size), step = 1e-6 * random.vector(cone.size);
      Vector slope = step;
      CenteredPair(cone, v, mu)
          .inverse()
          .apply([](double d) { return d / (1 + d); }, VectorRef(slope));
      const Vector change = CenteredPair(cone, v + step, mu).s - CenteredPair(cone, v - step, mu).s;
      CAPTURE(int(cone.kind));
      CHECK((change / 2 - slope).norm() <= 1e-6 * step.norm());
    }
  }
}

TEST_CASE("a projection splits any vector into orthogonal parts in the cone and its polar") {
  Random random;
  for (const RowCone& cone : kRowCones) {
    double worst = 0;
    for (int trial = 0; trial < 2000; ++trial) {
      Vector v = random.vector(cone.size).array() * (4 * random.vector(cone.size)).array().exp();
      if (trial % 5 == 0) v[trial % 3] = 0;
      v.normalize();
      Vector s = v, u = Vector::Zero(cone.size);
      project(cone, s, u);
      worst = std::max(worst, (s - u - v).norm() + std::abs(s.dot(u)));
      cone.add_interior(1e-12, s);
      cone.add_dual_interior(1e-12, u);
      worst += !std::isfinite(barrier_of(cone, s)) + (cone.longest_step(u, 0 * u, 1, true) < 1);
    }
    CAPTURE(int(cone.kind));
    CHECK(worst <= 1e-13);
  }
}

TEST_CASE("the longest step ends at the boundary, and scaling keeps a point in its cone") {
  Random random;
  for (const RowCone& cone : kRowCones) {
    const CenteredPair pair(cone, random.vector(cone.size), 0.1);
    const Vector step = random.vector(cone.size) - 3 * pair.s;
    const double length = cone.longest_step(pair.s, step, 10, false);
    Vector factors = (3 * random.vector(cone.size)).array().exp();
    const RowCone other = cone.scaled(factors);
    CHECK(std::isfinite(barrier_of(other, factors.cwiseProduct(pair.s + length * step))));
    CHECK(!std::isfinite(barrier_of(other, factors.cwiseProduct(pair.s + 1.01 * length * step))));
    // Just beyond the dual cone, some point of the cone makes an obtuse angle.
    const Vector dual_step = random.vector(cone.size) - 3 * pair.u;
    const double dual_length = cone.longest_step(pair.u, dual_step, 10, true);
    for (const double share : {1.0, 1.01}) {
      const CenteredPair polar(cone, -pair.u - share * dual_length * dual_step, 1e-30);
      CHECK((polar.s.norm() > 1e-9) == (share > 1));
    }
  }
}

}  // namespace
}  // namespace iqp::testing
