#include "iqp/conic/gap/fit.hpp"

#include "iqp/conic/gap/overlap_inverse.hpp"
#include "support.hpp"

namespace {

using namespace iqp;
using namespace iqp::testing;

TEST_CASE("a projection onto a polyhedron meets its optimality conditions") {
  Random random;
  const Index n = 6, m = 9, count = 50;
  Polyhedra sets{random.matrix(n, m).colwise().normalized(),
                 -random.matrix(n + m, count).cwiseAbs(), random.matrix(n + m, count).cwiseAbs()};
  sets.lower.row(n).setZero();
  sets.upper.row(n).setZero();
  Projector projector(sets);
  for (Index k = 0; k < count; ++k) {
    const Vector target = 3 * random.vector(n);
    Vector u = Vector::Zero(m), point(n), values(n + m), duals(n + m);
    REQUIRE(projector.project(k, target, u, point));
    values << point, sets.normals.transpose() * point;
    duals << point - target - sets.normals * u, u;
    const Vector moved = (values - duals).cwiseMax(sets.lower.col(k)).cwiseMin(sets.upper.col(k));
    CHECK((moved - values).norm() <= 1e-11);
  }
}

TEST_CASE("an empty polyhedron is reported") {
  Polyhedra sets{Matrix::Constant(4, 1, 0.5), Matrix::Zero(5, 2), Matrix::Ones(5, 2)};
  sets.lower.row(4) << 1.5, 2.5;
  sets.upper.row(4).setConstant(HUGE_VAL);
  const auto [points, is_feasible] = project_all(sets, Matrix::Zero(4, 2));
  CHECK(is_feasible[0]);
  CHECK(relative_error(points.col(0), Vector::Constant(4, 0.75)) <= 1e-14);
  CHECK_FALSE(is_feasible[1]);
}

TEST_CASE("the inverse of the decisions' overlaps is exact, also with rows held") {
  Random random;
  const Matrix X = random.matrix(30, 4), ridge = 1e-3 * lapack::squared(random.matrix(4, 6));
  const Vector scale = random.vector(30).array().exp();
  const std::vector<Matrix> normals{random.matrix(30, 2), Matrix(30, 0), random.matrix(30, 1),
                                    Matrix(30, 0)};
  Matrix W = random.matrix(30, 4), gradients = Matrix::Zero(30, 4);
  for (const Index k : {0, 2}) {
    Matrix span = normals[k];
    lapack::orthonormalize(span);
    gradients.col(k) = span * (span.transpose() * W.col(k));
  }
  W -= gradients;
  const Matrix P = scale.asDiagonal() * W;
  const Matrix image =
      scale.asDiagonal() * ((P * X.transpose() + X * P.transpose()) * X / 2 + P * ridge);
  OverlapInverse inverse(X, scale, ridge);
  CHECK(relative_error(inverse.solve(image), W) <= 1e-10);
  inverse.hold(normals);
  CHECK(relative_error(inverse.solve(image + gradients), W) <= 1e-10);
}

}  // namespace
