#include <thread>

#include "iqp/inverse_qp/cgs.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/interleaved_ldl.hpp"
#include "iqp/linalg/parallel.hpp"
#include "iqp/linalg/sparse_cholesky.hpp"
#include "iqp/linalg/symmetric.hpp"
#include "support.hpp"

namespace iqp::testing {
namespace {

CgsOutcome run_cgs(const Matrix& matrix, const Vector& rhs, Vector& solution) {
  const auto apply = [&](const Vector& in, Vector& out) { out = matrix * in; };
  return Cgs().solve(apply, [](Vector&) {}, rhs, 1e-12, 100, solution);
}

TEST_CASE("a parallel loop inside another stays on its thread") {
  std::atomic<int> calls = 0, strays = 0;
  parallel_for(4, 2, [&](Index) {
    const auto outer = std::this_thread::get_id();
    parallel_for(8, 4, [&](Index) {
      std::this_thread::sleep_for(std::chrono::microseconds(200));
      ++calls;
      strays += std::this_thread::get_id() != outer;
    });
  });
  CHECK((calls == 32 && strays == 0));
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

TEST_CASE("a large symmetric congruence equals the plain one, for a dense or a sparse middle") {
  Random random;
  const Matrix outer = random.matrix(300, 300), dense = lapack::squared(random.matrix(300, 5));
  for (const Matrix& middle : {dense, Matrix(dense.diagonal().asDiagonal())}) {
    for (const auto op : {lapack::Op::kPlain, lapack::Op::kTransposed}) {
      CHECK(relative_error(symmetric_congruent(op, outer, middle),
                           lapack::congruent(op, outer, middle)) <= 1e-14);
    }
  }
}

Matrix tridiagonal(const Vector& diagonal, const Vector& subdiagonal) {
  Matrix matrix = diagonal.asDiagonal();
  for (Index j = 1; j < diagonal.size(); ++j) matrix(j, j - 1) = matrix(j - 1, j) = subdiagonal[j];
  return matrix;
}

std::vector<Matrix> hard_to_diagonalize(Index n, Random& random) {
  const Vector ones = Vector::Ones(n), steps = Vector::LinSpaced(n, 0, n - 1);
  const Vector graded = (-60.0 / n * steps).array().exp();
  const Vector wilkinson = steps.unaryExpr([](double j) { return std::abs(fmod(j, 21) - 10); });
  std::vector<Matrix> all{Matrix::Zero(n, n), tridiagonal(2 * ones, -ones),
                          tridiagonal(graded, graded), tridiagonal(0 * ones, graded.reverse()),
                          random.with_spectrum(graded)};
  for (const double small : {0.0, 1e-16, 1e-14, 1e-8, 1.0}) {
    const Vector glue = steps.unaryExpr([=](double j) { return fmod(j, 21) == 0 ? small : 1; });
    all.push_back(tridiagonal(wilkinson, glue));
    all.push_back(tridiagonal(ones, small * random.vector(n)));
    all.push_back(
        random.with_spectrum(random.vector(n).array().round().matrix() + small * random.vector(n)));
  }
  return all;
}

TEST_CASE("divide and conquer is exact to rounding on clustered, glued and graded matrices") {
  Random random;
  for (const Index n : {1, 33, 84, 301}) {
    for (const Matrix& matrix : hard_to_diagonalize(n, random)) {
      for (const double unit : {1e-120, 1.0, 1e120}) {
        Matrix vectors = unit * matrix;
        const Vector values = eigendecompose(vectors) / unit;
        const Matrix image =
            lapack::product(lapack::Op::kPlain, lapack::Op::kPlain, matrix, vectors);
        CHECK((lapack::squared(vectors) - Matrix::Identity(n, n)).norm() <= 1e-15 * n);
        CHECK((image - vectors * values.asDiagonal()).norm() <= 5e-15 * matrix.norm());
        CHECK(std::is_sorted(values.begin(), values.end()));
      }
    }
  }
}

}  // namespace
TEST_CASE("an interleaved factor solves each lane's quasi-definite system") {
  constexpr Index n = 40, kNegative = 15;
  Random random;
  const Matrix lower = (random.matrix(n, n).array() > 1).cast<double>();
  const SparseMatrix pattern = (lower + lower.transpose() + Matrix::Identity(n, n)).sparseView();
  const LdlPattern symbolic(pattern);
  for (const Index lanes : {Index(1), kLanes}) {
    Vector factor = Vector::Zero(symbolic.size() * lanes), x = random.vector(n * lanes);
    const Matrix sides = by_lane(x, lanes).transpose();
    std::vector<Matrix> matrices;
    for (Index l = 0; l < lanes; ++l) {
      Matrix matrix = lower.cwiseProduct(random.matrix(n, n));
      matrix += matrix.transpose().eval();
      matrix.diagonal() << Vector::Constant(n - kNegative, n), Vector::Constant(kNegative, -n);
      for_each_entry(pattern, [&](Index i, Index j, double) {
        factor[symbolic.slot(i, j) * lanes + l] = matrix(i, j);
      });
      matrices.push_back(std::move(matrix));
    }
    if (lanes == 1) {
      Eigen::VectorX<long double> precise = factor.cast<long double>(), y = x.cast<long double>();
      CHECK(symbolic.factor(precise)[0] == kNegative);
      symbolic.solve(precise, y);
      CHECK(relative_error(matrices[0] * Vector(y.cast<double>()), x) <= 1e-15);
    }
    CHECK((symbolic.factor(factor) == double(kNegative)).all());
    symbolic.solve(factor, x);
    for (Index l = 0; l < lanes; ++l)
      CHECK(relative_error(matrices[l] * by_lane(x, lanes).row(l).transpose(), sides.col(l)) <=
            1e-13);
  }
}

}  // namespace iqp::testing
