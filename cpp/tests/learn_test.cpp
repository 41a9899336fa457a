#include "iqp/learn/least_squares.hpp"
#include "iqp/learn/objective_map.hpp"
#include "support.hpp"

namespace {

using namespace iqp;
using namespace iqp::testing;

// A buyer in the box [−1, 1]ⁿ with one row, at known prices.
struct Buyer {
  static constexpr Index n = 3, count = 80;

  Random random;
  Polyhedra sets{random.matrix(n, 1).normalized(), -Matrix::Ones(n + 1, count),
                 Matrix::Ones(n + 1, count)};
  ParameterMap entries = ParameterMap::of_full_blocks(IndexVector::LinSpaced(n, 0, n - 1),
                                                      index_vector({0, n}), Vector::Zero(n));
  ObjectiveMap map{entries,
                   Vector::Zero(n * n),
                   {Matrix::Zero(n, n), random.matrix(n, count), Matrix::Ones(1, count),
                    Vector::Unit(n + 1, n), Mask::Constant(n, false), Matrix(), Matrix()},
                   sets};
  Vector truth = 0.3 * random.vector(map.count());
};

TEST_CASE_FIXTURE(Buyer, "the slopes of an objective's decisions match differences") {
  const Vector step = 1e-4 * random.vector(map.count());
  const auto predict = [&](const Vector& theta) { return *map.predict(theta, 0.01, nullptr, {1}); };
  const Matrix change = (predict(truth + step).seen - predict(truth - step).seen) / 2;
  const Matrix probe = random.matrix(n, count);
  map.linearize(predict(truth), probe, Matrix::Ones(n, count), {1});
  CHECK(std::abs(map.gradient(0, count).dot(step) - inner(probe, change)) <= 1e-3 * change.norm());
  CHECK(std::abs(step.dot(map.normal_product(step)) / change.squaredNorm() - 1) <= 1e-3);
}

TEST_CASE_FIXTURE(Buyer, "least squares finds the decisions behind the noise") {
  const Matrix exact = map.predict(truth, 1e-10, nullptr, {1})->seen;
  const Observations observed{exact + 0.01 * random.matrix(n, count), Matrix::Ones(n, count), {}};
  const Vector zero = Vector::Zero(map.count());
  const Prior prior{zero, IndexVector::Zero(map.count()), Vector::Ones(1), Vector::Ones(1),
                    Mask::Constant(1, false)};
  const Learned found = least_squares(map, observed, prior, {zero}, {}, 1);
  REQUIRE(found.info.status == Status::kSolved);
  CHECK((found.prediction->seen - exact).norm() <= 0.004 * std::sqrt(n * count));
  CHECK((found.noise.array() / 0.01 - 1).abs().maxCoeff() <= 0.2);
}

}  // namespace
