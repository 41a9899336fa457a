#include "iqp/activity/activity.hpp"
#include "iqp/convex/cone_barrier.hpp"
#include "iqp/convex/semidefinite_block.hpp"
#include "iqp/linalg/lapack.hpp"
#include "support.hpp"

namespace {

using namespace iqp;
using namespace iqp::testing;

TEST_CASE("a semidefinite block moves its slack and multiplier by their steps") {
  Random random;
  const Matrix slack = random.with_spectrum(Vector::LinSpaced(5, 1, 9));
  const Matrix step = random.with_spectrum(Vector::LinSpaced(5, -0.5, 0.5));
  SemidefiniteBlock block(slack, 2);
  const Matrix multiplier = block.multiplier();
  CHECK(relative_error(slack * multiplier, 2 * Matrix::Identity(5, 5)) <= 1e-13);
  CHECK(relative_error(block.stiffness() * slack * block.stiffness(), multiplier) <= 1e-13);

  block.aim_at({1.5});
  block.add_slack_step(step);
  const Matrix multiplier_step = block.multiplier_step();
  const double gap = block.gap(0.5);
  REQUIRE(block.longest_step() > 0.5);
  block.advance(0.5);
  CHECK(relative_error(block.slack(), slack + step / 2) <= 1e-13);
  CHECK(relative_error(block.multiplier(), multiplier + multiplier_step / 2) <= 1e-13);
  CHECK(inner(block.slack(), block.multiplier()) == doctest::Approx(gap));
}

TEST_CASE("of a bound and a row that face each other, a rounded decision is on the nearer") {
  const Vector x{{0.504, 3}}, none = Vector::Constant(2, HUGE_VAL), floors{{0.5, 0}},
                              limit{{-1.02}};
  const Matrix normal{{-2}, {0}};
  const auto found = find_activity({{floors, none}, {limit, none.head(1), normal}}, x,
                                   {0, x, {}, Vector::Constant(2, 0.01)});
  CHECK(found[0].at_lower[0]);
  CHECK_FALSE(found[0].at_lower[1]);
  CHECK(found[1].lower_slacks[0] < found[1].windows[0]);
  CHECK_FALSE(found[1].at_lower[0]);
}

TEST_CASE("the cone's Hessian matches its products, for sparse and dense matrices in any order") {
  Random random;
  const Index n = 6, count = 5;
  Matrix basis(n * n, count);
  for (Index j = 0; j < count; ++j) {
    Matrix own = random.matrix(n, n);
    if (j % 2 == 0) own = own.array() * (own.array().abs() > 1.5).cast<double>();
    basis.col(j) = flattened(Matrix(own + own.transpose()));
  }
  const ParameterMap map(IndexVector::LinSpaced(n, 0, n - 1), index_vector({0, n}),
                         basis.sparseView(), Vector::Zero(n * n), Vector::Zero(n));
  ConeBarrier cone(map);
  cone.impose(random.vector(count), 30, 1);
  Matrix matrix = Matrix::Zero(count, count), products(count, count);
  cone.add_hessian(IndexVector::LinSpaced(count, 0, count - 1), matrix);
  for (Index j = 0; j < count; ++j) products.col(j) = cone.hessian_product(Vector::Unit(count, j));
  CHECK(relative_error(matrix.selfadjointView<Eigen::Lower>(), products) <= 1e-13);
}

}  // namespace
