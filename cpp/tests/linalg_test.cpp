#include "iqp/linalg/cgs.hpp"
#include "iqp/linalg/sparse_cholesky.hpp"
#include "support.hpp"

namespace iqp::testing {
namespace {

CgsOutcome run_cgs(const Matrix& matrix, const Vector& rhs, Vector& solution) {
  const auto apply = [&](const Vector& in, Vector& out) { out = matrix * in; };
  return Cgs().solve(apply, [](Vector&) {}, rhs, 1e-12, 100, solution);
}

TEST_CASE("CGS solves an unsymmetric system") {
  Random random;
  const Matrix matrix = random.matrix(30, 30) + 12 * Matrix::Identity(30, 30);
  const Vector rhs = random.vector(30);
  Vector solution;
  CHECK_FALSE(run_cgs(matrix, rhs, solution).broke_down);
  CHECK(relative_error(matrix * solution, rhs) <= 1e-11);
}

TEST_CASE("a CGS breakdown keeps a finite iterate and its true residual") {
  const Matrix rotation{{0, 1}, {-1, 0}};
  const Vector rhs = Vector::Unit(2, 0);
  Vector solution;
  const CgsOutcome outcome = run_cgs(rotation, rhs, solution);
  CHECK(outcome.broke_down);
  CHECK(outcome.relative_residual == doctest::Approx((rotation * solution - rhs).norm()));
}

TEST_CASE("the sparse factor of an arrow does not fill in, and tells definite from indefinite") {
  Matrix arrow = 10 * Matrix::Identity(50, 50);
  arrow.col(0).tail(49).setOnes();
  arrow.row(0).tail(49).setOnes();
  const SparseMatrix matrix = arrow.sparseView();
  const SparseOrdering ordering(matrix, 1e6);
  CHECK(ordering.entries == 99);
  SparseCholesky<double> cholesky(ordering);
  CHECK_FALSE(cholesky.factor(matrix, -4));
  REQUIRE(cholesky.factor(matrix, 0));
  Vector x = arrow * Vector::Ones(50);
  cholesky.solve(x);
  CHECK(relative_error(x, Vector::Ones(50)) <= 1e-14);
}

}  // namespace
}  // namespace iqp::testing
