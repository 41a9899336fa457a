#include "iqp/inverse_qp/complementarity.hpp"
#include "iqp/inverse_qp/jacobian/fixed_cone.hpp"
#include "iqp/inverse_qp/newton_system.hpp"
#include "iqp/inverse_qp/paths/unstructured.hpp"
#include "iqp/inverse_qp/rows/dense_rows.hpp"
#include "support.hpp"

namespace iqp::testing {
namespace {

TEST_CASE("the complementarity function vanishes on complementary pairs alone") {
  CHECK(Complementarity(3, 0, 0, 0.9).value() == 0);
  CHECK(Complementarity(0, -3, 0, 0.9).value() == 0);
  CHECK(Complementarity(1, -1, 0, 0.9).value() < 0);
  CHECK(Complementarity(-1, 0, 0, 0.9).value() > 0);
  CHECK(Complementarity(0, 1, 0, 0.9).value() > 0);
}

// The answer is built first: three rows bind, and c0 balances the gradients.
struct KnownAnswer {
  explicit KnownAnswer(const Matrix& G0) {
    Random random;
    const Index n = G0.rows();
    z = random.vector(n);
    normals = random.matrix(n, 6);
    for (Index i = 0; i < 6; ++i) {
      normals.col(i) -= (normals.col(i).dot(z) + (i >= 3)) / z.squaredNorm() * z;
      normals.col(i).normalize();
    }
    problem.x0 = random.vector(n);
    problem.c0 = z - ExactProjection(G0, problem.x0, z, 0).gradient() + normals * multipliers;
    problem.x0_norm = problem.x0.norm();
    problem.G0_norm = G0.norm();
    problem.rows.dense.emplace(normals);
    problem.rows.is_equality.setConstant(6, false);
  }

  void check(const DualSolution& solution) const {
    CHECK(solution.info.status == Status::kSolved);
    CHECK(relative_error(solution.z, z) <= 1e-8);
    CHECK(relative_error(solution.multipliers, multipliers) <= 1e-7);
  }

  Vector z, multipliers{{1, 2, 3, 0, 0, 0}};
  Matrix normals;
  Problem problem;
};

TEST_CASE("the general path finds a known answer") {
  const Matrix G0 = Random().with_spectrum(Vector::LinSpaced(20, -1, 2));
  const KnownAnswer known(G0);
  known.check(solve_general(G0, nullptr, known.problem, {}));
}

TEST_CASE("the low-rank path finds a known answer") {
  const Matrix G0 = Random().with_spectrum(Vector::LinSpaced(20, 0, 2));
  const KnownAnswer known(G0);
  known.check(solve_low_rank(*dense_estimate(G0), 0, {}, known.problem, {}));
}

// With a hundredth of this regularisation, degenerate models fail for about one seed in seven.
TEST_CASE("rounding in dependent rows moves their multipliers by no more than a hundredth") {
  Matrix normals = Matrix::Zero(3, 2);
  normals.row(0).setOnes();
  DenseRows rows(normals);
  FixedCone cone(3);
  const Mask is_equality = Mask::Constant(2, true);
  const Vector zero = Vector::Zero(3);
  const DualProblem problem{{rows, is_equality, zero, zero, 0, 0}, cone, 0};
  const Stopwatch clock;
  NewtonSystem system(problem, clock);
  system.gain.setOnes();
  system.dual_diagonal.setZero();
  system.factor(0);
  system.rhs = 1e-15 * Vector::Unit(5, 4);
  Vector step;
  system.solve(1e-3, step);
  CHECK(step.tail(2).norm() <= 0.01);
  CHECK(step.tail(2).norm() >= 0.001);  // more regularisation would slow nearly dependent rows
}

TEST_CASE("the loop stops at its iteration limit, and when the observer asks") {
  const Matrix G0 = Random().with_spectrum(Vector::LinSpaced(20, -1, 2));
  const KnownAnswer known(G0);
  Settings settings;
  settings.max_iterations = 2;
  CHECK(solve_general(G0, nullptr, known.problem, settings).info.status == Status::kMaxIter);
  settings.observer = [](const Step& step) { return step.iteration == 1; };
  const Info info = solve_general(G0, nullptr, known.problem, settings).info;
  CHECK(info.status == Status::kStopped);
  CHECK(info.history.size() == 2);
}

}  // namespace
}  // namespace iqp::testing
