#include <deque>

#include "iqp/distributed/distributed_predictor.hpp"
#include "iqp/distributed/worker.hpp"
#include "iqp/estimator/least_squares/levenberg_marquardt.hpp"
#include "iqp/estimator/local_predictor.hpp"
#include "iqp/estimator/models/objective_map.hpp"
#include "iqp/estimator/models/program_starts.hpp"
#include "support.hpp"

namespace {

using namespace iqp;
using namespace iqp::testing;

constexpr Index kDecisions = 80;

const IndexVector kAll = index_range(0, kDecisions);
const Resources kOneThread;

Matrix predict_all(const ProblemMap& map, const Vector& theta, double mu) {
  return LocalPredictor(map, kOneThread).predict(theta, mu, kAll)->cells();
}

// The Gauss–Newton model in (log μ, θ), against central differences along a random step.
void check_slopes(const ProblemMap& map, const Vector& theta, Random& random) {
  constexpr double kMu = 0.01;
  const Vector step = 1e-4 * random.vector(1 + map.count());
  const auto moved = [&](double sign) {
    return predict_all(map, theta + sign * step.tail(map.count()), kMu * std::exp(sign * step[0]));
  };
  const Matrix change = (moved(1) - moved(-1)) / 2;
  const Matrix residuals = random.matrix(change.rows(), kDecisions),
               weights = random.matrix(change.rows(), kDecisions).cwiseAbs(),
               weighted = weights.cwiseProduct(change);
  LocalPredictor predictor(map, kOneThread);
  const auto at = predictor.predict(theta, kMu, kAll);
  const auto targets = Targets::of(at->cells() - residuals, weights, 7);
  const Vector ones = Vector::Ones(change.rows());
  const GaussNewton model(map, *at, targets, ones, false, kOneThread),
      whole(map, *at, targets, ones, true, kOneThread);
  CHECK(std::abs(model.gradient().dot(step) - inner(weighted, residuals)) <= 1e-3 * change.norm());
  CHECK(std::abs(step.dot(model.product(step)) / inner(weighted, change) - 1) <= 1e-3);
  CHECK(relative_error(whole.matrix() * step, model.product(step)) <= 1e-8);
  CHECK(relative_error(whole.block_scores(), model.block_scores()) <= 1e-8);
}

Observations observations_of(const Matrix& cells) {
  return {cells, Matrix::Ones(cells.rows(), cells.cols()), {}, Vector::Ones(cells.rows())};
}

// From θ = 0, with a standard normal prior.
Estimate estimate_from(const ProblemMap& map, const Matrix& cells, int threads) {
  const Vector zero = Vector::Zero(map.count());
  const Prior prior{zero, IndexVector::Zero(map.count()), Vector::Ones(1), Vector::Ones(1),
                    Mask::Constant(1, false)};
  const Resources resources{threads};
  LocalPredictor predictor(map, resources);
  return estimate(map, predictor, observations_of(cells),
                  {prior, {zero}, Vector::Ones(cells.rows())}, {true}, {}, resources);
}

// From a far start and without damping, so that some trials fail. The loss is computed afresh.
void check_descent(const ProblemMap& map, const Matrix& cells, Random& random) {
  const Vector ones = Vector::Ones(map.count());
  const Loss loss{Targets::of(cells, Matrix::Ones(cells.rows(), kDecisions), 1),
                  Vector::Ones(cells.rows()),
                  1e4,
                  0 * ones,
                  ones,
                  ones};
  const Settings settings;
  Monitor monitor{settings, kOneThread};
  LocalPredictor predictor(map, kOneThread);
  LevenbergMarquardt steps(map, predictor.predict(3 * random.vector(map.count()), 0.01, kAll),
                           monitor);
  const auto value = [&] {
    const Vector& theta = steps.at()->theta;
    return (1e4 * (predict_all(map, theta, steps.at()->mu) - cells).squaredNorm() +
            theta.squaredNorm()) /
           2;
  };
  const double first = value();
  for (int step = 0; step < 25; ++step) {
    const double before = value();
    steps.minimize(loss, {1e-6, 1, {}, 1, 1e-3, step % 3 == 0});
    CHECK(value() <= before * (1 + 1e-6));
  }
  CHECK(value() < first / 2);
  const auto has_failed = [](const Step& step) { return step.evaluations > 1; };
  CHECK(std::any_of(monitor.history.begin(), monitor.history.end(), has_failed));
}

// A buyer in the box [−1, 1]ⁿ with one row, at known prices.
struct Buyer {
  static constexpr Index n = 3;

  Random random;
  Polyhedra sets{random.matrix(n, 1).normalized(), -Matrix::Ones(n + 1, kDecisions),
                 Matrix::Ones(n + 1, kDecisions)};
  ParameterMap entries = ParameterMap::of_full_blocks(IndexVector::LinSpaced(n, 0, n - 1),
                                                      index_vector({0, n}), Vector::Zero(n));
  ObjectiveMap map{entries,
                   Vector::Zero(n * n),
                   {SparseMatrix(n, n), Matrix(n, 0), false, random.matrix(n, kDecisions),
                    Matrix::Ones(1, kDecisions), Vector::Unit(n + 1, n), Mask::Constant(n, false),
                    Vector(), Vector()},
                   sets};
  Vector truth = 0.3 * random.vector(map.count());
  Matrix exact = predict_all(map, truth, 1e-10),
         noisy = exact + 0.01 * random.matrix(n, kDecisions);
};

TEST_CASE_FIXTURE(Buyer, "the slopes of an objective's decisions match differences") {
  check_slopes(map, truth, random);
}

TEST_CASE_FIXTURE(Buyer, "the estimate finds the decisions behind the noise and one outlier") {
  noisy(1, 7) += 10;
  const Estimate found = estimate_from(map, noisy, 1);
  REQUIRE(found.info.status == Status::kSolved);
  CHECK((found.predicted - exact).norm() <= 0.004 * std::sqrt(exact.size()));
  CHECK((found.noise.array() / 0.01 - 1).abs().maxCoeff() <= 0.2);
  CHECK((found.outliers.count() == 1 && found.outliers(1, 7)));
  CHECK(estimate_from(map, noisy, 3).theta == found.theta);
}

// A ring of variables in the box [−1, 1]ⁿ, whose G has blocks of `order`. The rows limit the sums
// of neighbours.
struct Ring {
  static constexpr Index n = 150;

  Ring(Index order, Index row_count) : entries(blocks_by_key(IndexVector::Zero(n), order)) {
    Triplets rows;
    for (Index i = 0; i < row_count; ++i) {
      for (const Index j : {i, (i + 1) % n}) rows.emplace_back(j, i, std::sqrt(0.5));
    }
    Polyhedra sets{Matrix(n, 0), -Matrix::Ones(n + row_count, kDecisions),
                   Matrix::Ones(n + row_count, kDecisions), sparse_matrix(n, row_count, rows)};
    if (row_count == 1) sets.normals = std::exchange(sets.sparse_normals, {});
    map.emplace(entries, Vector::Zero(entries.packed_size()),
                ObjectiveData{SparseMatrix(n, n), Matrix(n, 0), false, random.matrix(n, kDecisions),
                              Matrix::Ones(1, kDecisions), Vector::Unit(n + 1, n),
                              Mask::Constant(n, false), Vector(), Vector()},
                std::move(sets));
  }

  Random random;
  ParameterMap entries;
  std::optional<ObjectiveMap> map;
};

TEST_CASE("products match differences for a diagonal or block G and dense or sparse rows") {
  for (const auto& shape : {std::pair(1, 1), std::pair(1, 150), std::pair(3, 150)}) {
    Ring ring(shape.first, shape.second);
    REQUIRE(ring.map->is_matrix_free());
    check_slopes(*ring.map, 0.3 * ring.random.vector(ring.map->count()), ring.random);
  }
}

TEST_CASE_FIXTURE(Buyer, "the inner loop's objective never rises, with a matrix or with products") {
  check_descent(map, noisy, random);
  Ring ring(1, 1);
  const Vector theta = 0.3 * random.vector(ring.map->count());
  check_descent(*ring.map, predict_all(*ring.map, theta, 1e-9), random);
}

TEST_CASE("steps with the whole matrix and with products give the same estimate") {
  struct WithMatrix : ObjectiveMap {
    explicit WithMatrix(const ObjectiveMap& map) : ObjectiveMap(map) {}
    Index dense_count() const override { return count(); }
  };
  Ring ring(1, 1);
  const Matrix exact = predict_all(*ring.map, 0.3 * ring.random.vector(ring.map->count()), 1e-10),
               noisy = exact + 0.05 * ring.random.matrix(Ring::n, kDecisions);
  const Estimate by_products = estimate_from(*ring.map, noisy, 1),
                 by_matrix = estimate_from(WithMatrix(*ring.map), noisy, 1);
  REQUIRE((by_products.info.status == Status::kSolved && by_matrix.info.status == Status::kSolved));
  CHECK(by_matrix.info.history.back().cgs_iterations == 0);
  CHECK(by_products.info.history.back().cgs_iterations > 0);
  CHECK((by_products.predicted - by_matrix.predicted).norm() <=
        0.1 * (by_matrix.predicted - exact).norm());
  CHECK(relative_error(by_products.noise, by_matrix.noise) <= 0.01);
  CHECK(relative_error(by_products.widths, by_matrix.widths) <= 0.02);
}

TEST_CASE("a pattern that is not chordal stays definite, and its products match differences") {
  constexpr Index n = Ring::n;
  std::vector<Index> rows, columns;
  for (Index i = 0; i < n; ++i) {
    for (const Index offset : {n - 7, n - 1, n, n + 1, n + 7})
      rows.push_back(i), columns.push_back((i + offset) % n);
  }
  const auto places = ParameterMap::of_entries(index_vector(rows), index_vector(columns));
  const Vector first = (index_vector(rows).array() == index_vector(columns).array())
                           .select(Vector::Ones(rows.size()), -0.2);
  Random random;
  const ObjectiveMap map(places, first,
                         {SparseMatrix(n, n), Matrix(n, 0), false, random.matrix(n, kDecisions),
                          Matrix::Ones(1, kDecisions), Vector::Unit(n + 1, n),
                          Mask::Constant(n, false), Vector(), Vector()},
                         {Matrix(n, 0), -Matrix::Ones(n, kDecisions), Matrix::Ones(n, kDecisions)});
  CHECK(relative_error(map.objective(Vector::Zero(map.count())).family().G(), first) <= 1e-14);
  const Vector theta = 0.1 * random.vector(map.count());
  Matrix G = map.objective(theta).hessian().sparse;
  CHECK(lapack::cholesky(G));
  check_slopes(map, theta, random);
}

TEST_CASE("a decision does not depend on its lane, its neighbours or the instruction set") {
  Ring ring(3, 150);
  const Vector theta = 0.3 * ring.random.vector(ring.map->count());
  const Matrix all = predict_all(*ring.map, theta, 1e-9);
  LocalPredictor predictor(*ring.map, kOneThread);
  const IndexVector some = index_vector({3, 20, 21, 77});
  CHECK(predictor.predict(theta, 1e-9, some)->cells() == columns_of(all, some));
  CHECK(relative_error(predictor.predict(theta, 1e-9, some.head(1))->cells(), all.col(3)) <= 1e-9);
  for (const std::string& name : kernels::available()) {
    kernels::select(name);
    CHECK(relative_error(predict_all(*ring.map, theta, 1e-9), all) <= 1e-9);
  }
}

TEST_CASE("factors that do not fit in memory are made again with the same result") {
  Ring ring(3, 150);
  const Vector theta = 0.3 * ring.random.vector(ring.map->count()),
               step = ring.random.vector(ring.map->count());
  const Matrix cells = ring.random.matrix(Ring::n, kDecisions);
  const auto product = [&](const Resources& resources) {
    LocalPredictor predictor(*ring.map, resources);
    const auto at = predictor.predict(theta, 0.01, kAll);
    return at->linearize(Targets::of(cells, cells.cwiseAbs(), 1), Vector::Ones(Ring::n), false)
        ->normal_product(step);
  };
  Resources scarce{3};
  scarce.factor_bytes = 1'000'000;
  CHECK(product(scarce) == product({}));
}

TEST_CASE("workers give a step what one process does, and send nothing of the decisions' size") {
  Ring ring(3, 150);
  const ProblemMap& map = *ring.map;
  const IndexVector starts = index_vector({0, 11, 50, kDecisions});
  std::deque<Worker> workers;
  for (Index w = 0; w < 3; ++w) {
    Writer share;
    map.write_share(starts[w], starts[w + 1] - starts[w], share);
    workers.emplace_back(share.bytes, Tabulator(), 1);
  }
  std::size_t longest = 0;
  const auto exchange = [&](std::vector<std::string> messages) {
    for (std::size_t w = 0; w < messages.size(); ++w) {
      longest = std::max(longest, messages[w].size());
      if (!messages[w].empty()) messages[w] = workers[w].answer(messages[w]);
      longest = std::max(longest, messages[w].size());
    }
    return messages;
  };
  DistributedPredictor shared(map, starts, exchange, kOneThread);
  LocalPredictor alone(map, kOneThread);
  const Vector theta = 0.3 * ring.random.vector(map.count()),
               step = ring.random.vector(map.count());
  const Matrix cells = ring.random.matrix(Ring::n, kDecisions);
  const auto targets = Targets::of(cells, cells.cwiseAbs(), 2);
  const auto a_step = [&](Predictor& predictor) {
    const auto at = predictor.predict(theta, 0.01, kAll);
    at->sums_of_squares(targets);
    longest = 0;
    const auto slopes = at->linearize(targets, Vector::Ones(Ring::n), false);
    return std::vector<Matrix>{slopes->sums.scores,
                               slopes->sums.preconditioner,
                               slopes->normal_product(step),
                               slopes->random_gradient(3),
                               at->moved(theta + 0.01 * step, 0.02)->sums_of_squares(targets),
                               at->moved(theta, 1, index_vector({4, 60, 61}))->cells()};
  };
  const auto expected = a_step(alone), found = a_step(shared);
  for (std::size_t k = 0; k < found.size(); ++k)
    CHECK(relative_error(found[k], expected[k]) <= 1e-9);
  // The overlap, two scores and the blocks, which have at most two parameters.
  CHECK(longest <= sizeof(double) * 5 * map.count());
}

TEST_CASE("drawn errors agree with those of the whole matrix") {
  Ring ring(1, 1);
  const ProblemMap& map = *ring.map;
  const Vector theta = 0.3 * ring.random.vector(map.count()),
               precisions = Vector::Constant(Ring::n, 100);
  LocalPredictor predictor(map, kOneThread);
  const auto at = predictor.predict(theta, 1e-8, kAll);
  const auto targets = Targets::of(at->cells(), Matrix::Ones(Ring::n, kDecisions), 1);
  const Profile profile(map, at, targets, precisions);
  Matrix whole = at->linearize(profile.informative_targets(), precisions, true)->sums.normal;
  whole.diagonal().array() += 1;
  REQUIRE(lapack::cholesky(whole));
  lapack::cholesky_inverse(whole);

  const Prior prior{theta, IndexVector::Zero(map.count()), Vector::Ones(1), Vector::Ones(1),
                    Mask::Constant(1, false)};
  const Errors drawn = drawn_errors(map, profile, {map, prior, theta}, true, kOneThread);
  // The level and the sizes' common shift are left to a few draws of the prior.
  const Vector logs =
      (drawn.covariance_root.rowwise().squaredNorm().array() / whole.diagonal().array())
          .log()
          .tail(Ring::n) /
      2;
  CHECK(std::abs(logs.mean()) <= 0.05);
  CHECK(logs.lpNorm<Eigen::Infinity>() <= 0.6);
  // The sizes count less their mean, so the decisions say nothing of that.
  const Vector of_data = drawn.data_root.rowwise().norm();
  CHECK(of_data.segment(1, Ring::n).minCoeff() > 10);
  CHECK(map.value_errors(theta, drawn.data_root).head(Ring::n).maxCoeff() < 1);
}

// min ½·w·y₀² + ½·y₁² + (c + price)·y₀ + price·y₁ with cap − y₀ − a·y₁ ≥ 0, of which y₀ and
// y₁ + d are observed. So each part of the program has a learned value: (w, c, cap, a, d).
struct Program {
  Terms terms() const {
    Terms found{{2, 0, 1, 2},
                index_vector({5, 5, 0, 1, 5, 5, 2, 2, 3, 4, 5}),
                index_vector({0, 1, 0, 1, 0, 2, 0, 1, 0, 1, 4}),
                index_vector({0, 0, 1, 0, 2, 3, 0, 4, 0, 0, 5}),
                prices,
                Vector(9),
                Vector::Zero(5)};
    found.shared << 1, 1, 1, 1, -1, -1, 1, 1, 1;
    return found;
  }

  Random random;
  Matrix prices = random.matrix(2, kDecisions);
  Vector truth = (Vector(5) << 2, -1, 0.5, 0.7, 3).finished();
  LearnedEntries entries{IndexVector::LinSpaced(5, 0, 4),
                         Vector::Zero(5),
                         Vector::Unit(5, 0),
                         Mask::Constant(5, false),
                         Vector::Constant(5, -HUGE_VAL),
                         Vector::Constant(5, HUGE_VAL),
                         Vector::Constant(5, NAN),
                         Vector::Constant(5, HUGE_VAL)};
  ObservedSizes sizes{Vector{{0.3, 2.8}}, Vector{{0.5, 1.0}}, index_vector({0, 1}), kDecisions};
  ProgramMap map{{[this](const Vector&) { return std::pair(terms(), true); }, {}}, entries, sizes};
};

TEST_CASE_FIXTURE(Program, "the slopes of a program's decisions match differences") {
  check_slopes(map, map.parametrization().theta(truth), random);
}

// min ½·y₀² + ½·y₁² + (B·features)ᵀy with 1 − y₀ − y₁ ≥ 0, so eight values enter two conditions.
TEST_CASE("the slopes of costs that are linear in features match differences") {
  Random random;
  const Terms terms{{2, 0, 1, 2},
                    index_vector({5, 5, 5, 5, 5, 5, 5, 5, 0, 1, 5, 2, 2, 3, 4}),
                    index_vector({0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 2, 0, 1, 0, 1}),
                    index_vector({1, 2, 3, 4, 5, 6, 7, 8, 0, 0, 0, 0, 0, 0, 0}),
                    random.matrix(8, kDecisions),
                    Vector{{1, 1, 1, -1, -1, 1, 1}},
                    Vector::Zero(8)};
  const Vector open = Vector::Constant(8, HUGE_VAL);
  const ProgramMap map({[&](const Vector&) { return std::pair(terms, true); }, {}},
                       {IndexVector::Zero(8), Vector::Zero(8), Vector::Zero(8),
                        Mask::Constant(8, false), -open, open, Vector::Constant(8, NAN), open},
                       {Vector::Zero(2), Vector::Ones(2), index_vector({0, 1}), kDecisions});
  check_slopes(map, 0.5 * random.vector(8), random);
}

TEST_CASE_FIXTURE(Program, "a program's values are learned within their standard errors") {
  const Matrix exact =
      solve_all_checked(terms(), truth, 0, sizes, index_range(0, kDecisions), {}, {}).points;
  const Matrix cells = map.observed_units().cwiseInverse().asDiagonal() *
                       (exact + 0.01 * random.matrix(2, kDecisions));
  LocalPredictor predictor(map, kOneThread);
  const Estimate found =
      estimate(map, predictor, observations_of(cells), first_guess(map), {true}, {}, kOneThread);
  REQUIRE(found.info.status == Status::kSolved);
  const Vector& errors = found.errors->standard_errors;
  const Vector misses = map.parametrization().values(found.theta) - truth;
  CHECK((misses.array().abs() <= 4 * errors.array()).all());
  CHECK(errors.maxCoeff() <= 0.05);
  CHECK(!found.errors->is_unidentified.any());
}

// min ½·w·|y|² + priceᵀy with cap − y₀ − y₁ ≥ 0 and (y₀, a·y₁ + 1, y₂) in a cone. Its decision and
// the row's multiplier are observed, and (w, cap, a) are learned.
TEST_CASE("the slopes of a conic program's decisions and multipliers match differences") {
  using Kind = RowCone::Kind;
  Random random;
  for (const RowCone& cone :
       {RowCone{Kind::kSecondOrder, 0, 3, 0.5}, RowCone{Kind::kExponential, 0, 3, 1},
        RowCone{Kind::kPower, 0, 3, 0.3}}) {
    Terms terms{{3, 0, 4, 4},
                index_vector({11, 11, 11, 0, 1, 2, 11, 3, 3, 4, 5, 11, 6, 7, 8, 9, 10}),
                index_vector({0, 1, 2, 0, 1, 2, 3, 0, 1, 0, 1, 5, 2, 0, 1, 2, 3}),
                index_vector({0, 0, 0, 1, 1, 1, 2, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0}),
                2 * random.matrix(3, kDecisions),
                Vector(14),
                Vector::Zero(3),
                {cone}};
    terms.shared << 1, 1, 1, 1, -1, -1, 1, 1, 1, 1, 1, 1, 1, -1;
    const LearnedEntries entries{index_range(0, 3),
                                 Vector::Zero(3),
                                 Vector::Ones(3),
                                 Mask::Constant(3, false),
                                 Vector::Constant(3, -HUGE_VAL),
                                 Vector::Constant(3, HUGE_VAL),
                                 Vector::Constant(3, NAN),
                                 Vector::Constant(3, HUGE_VAL)};
    const ProgramMap map(
        {[&](const Vector&) { return std::pair(terms, true); }, {}}, entries,
        {Vector::Zero(4), Vector{{0.5, 1, 2, 0.7}}, index_range(0, 4), kDecisions});
    check_slopes(map, map.parametrization().theta(Vector{{1.5, 0.6, 0.8}}), random);
  }
}

TEST_CASE("a parametrization keeps signs and definiteness and has the slopes of its values") {
  // A semidefinite 2×2 matrix, a negative number and a free one.
  const Parametrization map(
      {index_vector({0, 0, 0, 1, 2}), Vector{{1.0, 1, 1, 0, 0}}, Vector{{1.0, 0, 1, -1, 0}},
       Mask{{false, true, false, false, false}}, Vector::Constant(5, -HUGE_VAL),
       Vector::Constant(5, HUGE_VAL), Vector::Constant(5, NAN), Vector::Constant(5, HUGE_VAL)},
      Vector{{1e3, 10, 0.1, 1e-2, 5}});
  Random random;
  const Vector theta = 2 * random.vector(5), step = 1e-6 * random.vector(5);
  const Vector values = map.values(theta);
  CHECK((values[0] > 0 && values[0] * values[2] > values[1] * values[1] && values[3] < 0));
  CHECK(relative_error(map.theta(values), theta) <= 1e-9);
  const Vector change = (map.values(theta + step) - map.values(theta - step)) / 2;
  CHECK(((map.slopes(theta) * step).array() / change.array() - 1).abs().maxCoeff() <= 1e-6);
}

NoiseModel noise_of(const Matrix& cells, const CellBounds& bounds) {
  return NoiseModel(
      std::make_shared<BoundedCells>(observations_of(cells), bounds, Vector::Ones(cells.rows())));
}

TEST_CASE_FIXTURE(Buyer, "wide misses are outliers while they are rare, and then heavy tails") {
  LocalPredictor predictor(map, kOneThread);
  const auto at = predictor.predict(truth, 1e-10, kAll);
  const CellBounds open{exact.array() - HUGE_VAL, exact.array() + HUGE_VAL};
  CHECK(noise_of(noisy, open).tail_ratio(*at) < 1.2);
  noisy(0, 3) += 5;
  NoiseModel rare = noise_of(noisy, open);
  CHECK(rare.find_outliers(*at));
  CHECK((rare.outliers().count() == 1 && rare.outliers()(0, 3)));
  noisy.row(1).head(kDecisions / 8).array() += 5;
  NoiseModel common = noise_of(noisy, open);
  common.find_outliers(*at);
  CHECK(!common.outliers().row(1).any());
  CHECK(common.tail_ratio(*at) > 2 * kHeavyTails);
}

TEST_CASE_FIXTURE(Buyer, "cells whose bounds meet do not lower the noise") {
  LocalPredictor predictor(map, kOneThread);
  const auto at = predictor.predict(truth, 1e-10, kAll);
  CellBounds limits = map.cell_bounds();
  for (Matrix* table : {&noisy, &limits.lower, &limits.upper})
    table->leftCols(kDecisions / 4) = exact.leftCols(kDecisions / 4);
  const NoiseModel noise = noise_of(noisy, limits);
  const Vector expected = (noisy - exact).rowwise().norm() / std::sqrt(kDecisions - kDecisions / 4);
  CHECK(relative_error(noise.measured_noise(*at, 0), expected) <= 0.02);
}

}  // namespace
