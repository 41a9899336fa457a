#include "iqp/conic/cone_barrier.hpp"
#include "iqp/conic/semidefinite_block.hpp"
#include "iqp/inverse_qp/activity.hpp"
#include "iqp/linalg/chordal.hpp"
#include "iqp/linalg/lapack.hpp"
#include "support.hpp"

namespace {

using namespace iqp;
using namespace iqp::testing;

TEST_CASE("semidefinite blocks move their slacks and multipliers by their steps") {
  Random random;
  const Index n = 5;
  for (const Index count : {1, 11}) {
    Batch slack(count, n * n), step = slack;
    for (Index b = 0; b < count; ++b) {
      slack.row(b) = flattened(random.with_spectrum(Vector::LinSpaced(n, 1, 9)));
      step.row(b) = flattened(random.with_spectrum(Vector::LinSpaced(n, -0.5, 0.5)));
    }
    const auto last = [](const Batch& batch) -> Matrix {
      return batch.bottomRows(1).reshaped(n, n);
    };
    SemidefiniteBlocks blocks(slack, 2);
    const Batch multiplier = blocks.multiplier();
    const Matrix V = last(blocks.scaling());
    CHECK(relative_error(last(slack) * last(multiplier), 2 * Matrix::Identity(n, n)) <= 1e-13);
    CHECK(relative_error(V * last(slack) * V, last(multiplier)) <= 1e-13);

    blocks.aim_at({1.5});
    blocks.add_slack_step(step);
    const Batch multiplier_step = blocks.multiplier_step();
    const double gap = blocks.gap(0.5), longest = blocks.longest_step(100);
    REQUIRE(longest > 0.5);
    CHECK(std::min(batched::least_eigenvalue(slack + longest * step),
                   batched::least_eigenvalue(multiplier + longest * multiplier_step)) ==
          doctest::Approx(0));
    blocks.advance(0.5);
    CHECK(relative_error(blocks.slack(), slack + step / 2) <= 1e-13);
    CHECK(relative_error(blocks.multiplier(), multiplier + multiplier_step / 2) <= 1e-13);
    CHECK(inner(blocks.slack(), blocks.multiplier()) == doctest::Approx(gap));
  }
}

TEST_CASE("a cycle's chordal extension has triangles, and a large clique is refused") {
  const Index n = 40;
  Matrix cycle = Matrix::Identity(n, n);
  for (Index i = 0; i < n; ++i) cycle(i, (i + 1) % n) = cycle((i + 1) % n, i) = 1;
  const ChordalExtension found = chordal_extension(cycle.sparseView(), 1e6);
  CHECK(found.largest_clique == 3);
  CHECK(found.fill == n - 3);
  CHECK(found.cliques.starts.size() > n / 3);
  const ChordalExtension full = chordal_extension(Matrix::Ones(n, n).sparseView(), 1e4);
  CHECK(full.largest_clique == n);
  CHECK(full.cliques.members.size() == 0);
}

TEST_CASE("of a bound and a row that face each other, a rounded decision is on the nearer") {
  const Vector x{{0.504, 3}}, none = Vector::Constant(2, HUGE_VAL), floors{{0.5, 0}},
                              limit{{-1.02}};
  const Matrix normal{{-2}, {0}};
  const auto found = find_activity({{floors, none}, {limit, none.head(1), normal}}, x,
                                   {0, x, {}, Vector::Constant(2, 0.01)});
  CHECK(found[0].at_lower[0]);
  CHECK_FALSE(found[0].at_lower[1]);
  CHECK(found[1].lower_slacks[0] < found[1].allowed_slacks[0]);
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
