#include "iqp/inverse_qp/jacobian/arrowhead/arrowhead_cone.hpp"
#include "iqp/inverse_qp/jacobian/low_rank/few_negative_cone.hpp"
#include "iqp/inverse_qp/jacobian/low_rank/rank_one_cone.hpp"
#include "iqp/inverse_qp/jacobian/quadrature.hpp"
#include "iqp/inverse_qp/jacobian/sparse/sparse_projection.hpp"
#include "iqp/linalg/kernels.hpp"
#include "support.hpp"

namespace iqp::testing {
namespace {

struct Derivatives {
  Vector gradient, jacobian, by_smoothing;
};

Derivatives arrowhead_at(const Matrix& G0, const Vector& x0, const Vector& z, double smoothing,
                         const Vector& direction) {
  ArrowheadBasis basis(G0, x0);
  ArrowheadCone cone(basis.arrowhead(), basis.signed_length());
  Vector gradient;
  cone.evaluate(basis.rotate(z), smoothing, 0, gradient);
  cone.linearize();
  Matrix columns = Matrix::Zero(z.size(), 3);
  columns.col(0) = gradient;
  cone.apply_jacobian(basis.rotate(direction).col(0), columns.col(1));
  cone.add_smoothing_derivative(1, columns.col(2));
  columns = basis.restore(0, 0, columns);
  return {columns.col(0), columns.col(1), columns.col(2)};
}

std::vector<Matrix> awkward_matrices(Random& random, Index n) {
  const Vector any = random.vector(n), whole = any.array().round();
  const Vector graded = any.array().sign() * Vector::LinSpaced(n, -30, 0).array().exp();
  std::vector<Matrix> matrices{Matrix::Zero(n, n), whole.asDiagonal()};
  for (const Vector& values :
       std::vector<Vector>{any, any.cwiseAbs(), -any.cwiseAbs(), any.cwiseMax(0), whole, graded}) {
    matrices.push_back(random.with_spectrum(values));
  }
  return matrices;
}

TEST_CASE("the arrowhead cone matches a full eigendecomposition with every instruction set") {
  Random random;
  for (const std::string& name : kernels::available()) {
    kernels::select(name);
    for (const Index n : {1, 2, 37}) {
      const Vector x0 = random.vector(n), z = random.vector(n), direction = random.vector(n);
      for (const Matrix& G0 : awkward_matrices(random, n)) {
        for (const double smoothing : {1.0, 1e-4}) {
          const ExactProjection exact(G0, x0, z, smoothing);
          const Derivatives found = arrowhead_at(G0, x0, z, smoothing, direction);
          CHECK((found.gradient - exact.gradient()).norm() <= 1e-13 * x0.norm() * exact.radius());
          CHECK(relative_error(found.jacobian, exact.jacobian(direction)) <= 1e-10);
          CHECK((found.by_smoothing - exact.gradient_by_smoothing()).norm() <= 1e-10 * x0.norm());
        }
      }
    }
  }
}

TEST_CASE("the sparse projection matches a full eigendecomposition with every instruction set") {
  Random random;
  const Index n = 37;
  const Vector x0 = random.vector(n), direction = random.vector(n);
  const Matrix G0 = random.with_spectrum(random.vector(n));
  const OrderedEstimate ordered(G0.sparseView(), HUGE_VAL, 1);
  const LdlPattern pattern(ordered.matrix, ordered.ordering);
  for (const std::string& name : kernels::available()) {
    kernels::select(name);
    SparseProjection found(ordered, pattern, ordered.factor_count(1e-12), x0);
    for (const double size : {0.0, 1.0, 1e5}) {
      const Vector z = size * random.vector(n);
      const ExactProjection exact(G0, x0, z, 0);
      found.move_to(z);
      Vector image(n);
      found.apply_jacobian(direction, image);
      CHECK((found.times_x0() - exact.gradient()).norm() <= 1e-12 * x0.norm() * exact.radius());
      CHECK(relative_error(image, exact.jacobian(direction)) <= 1e-7);
    }
  }
}

TEST_CASE("the instruction sets agree to rounding") {
  Random random;
  const Matrix G0 = random.with_spectrum(random.vector(200));
  const Vector x0 = random.vector(200), z = random.vector(200) / 100;
  kernels::select("baseline");
  const Derivatives portable = arrowhead_at(G0, x0, z, 1e-3, z);
  for (const std::string& name : kernels::available()) {
    kernels::select(name);
    const Derivatives wide = arrowhead_at(G0, x0, z, 1e-3, z);
    CHECK(relative_error(wide.gradient, portable.gradient) <= 2e-15);
    CHECK(relative_error(wide.jacobian, portable.jacobian) <= 2e-15);
  }
}

TEST_CASE("an unknown instruction set is refused") {
  CHECK_THROWS_AS(kernels::select("abacus"), std::invalid_argument);
}

TEST_CASE("tiny smoothing keeps full accuracy") {
  Random random;
  for (const Index n : {20, 450}) {
    const Matrix G0 = random.with_spectrum(random.vector(n) * std::sqrt(n));
    const Vector x0 = random.vector(n), z = random.vector(n), direction = random.vector(n);
    const ExactProjection exact(G0, x0, z, 1e-12);
    const Derivatives found = arrowhead_at(G0, x0, z, 1e-12, direction);
    CHECK(relative_error(found.gradient, exact.gradient()) <= 1e-12);
    CHECK(relative_error(found.jacobian, exact.jacobian(direction)) <= 1e-11);
  }
}

TEST_CASE("the arrowhead cone's derivatives match finite differences") {
  Random random;
  const double h = 1e-5;
  const Matrix G0 = random.with_spectrum(random.vector(15));
  const Vector x0 = random.vector(15), z = random.vector(15), direction = random.vector(15);
  const auto gradient = [&](double along, double smoothing) {
    return arrowhead_at(G0, x0, z + along * direction, smoothing, direction).gradient;
  };
  const Derivatives found = arrowhead_at(G0, x0, z, 0.3, direction);
  CHECK(relative_error(found.jacobian,
                       direction - (gradient(h, 0.3) - gradient(-h, 0.3)) / (2 * h)) <= 1e-7);
  CHECK(relative_error(found.by_smoothing,
                       (gradient(0, 0.3 + h) - gradient(0, 0.3 - h)) / (2 * h)) <= 1e-7);
}

TEST_CASE("the quadrature rule keeps its tolerance over its range") {
  const Quadrature rule = inverse_sqrt_rule(1e-8, 1, 1e-12);
  for (double root = 1e-8; root <= 1; root *= 1.7) {
    const double sum = (rule.weights.array() / (root * root + rule.nodes.array().square())).sum();
    CHECK(std::abs(sum * root - 1) <= 1e-12);
  }
}

template <typename Cone>
void check_cone_at(Cone& cone, const ExactProjection& exact, const Vector& z,
                   const Vector& direction, double jacobian_tolerance) {
  Vector gradient, image(z.size());
  cone.evaluate(z, 0, 0, gradient);
  cone.linearize();
  cone.apply_jacobian(direction, image);
  CHECK(relative_error(gradient, exact.gradient()) <= 1e-12);
  CHECK(relative_error(image, exact.jacobian(direction)) <= jacobian_tolerance);
}

TEST_CASE("the rank-one cone matches a full eigendecomposition") {
  Random random;
  const Matrix G0 = random.with_spectrum(random.vector(40).cwiseAbs());
  const Vector x0 = random.vector(40), direction = random.vector(40);
  const auto estimate = dense_estimate(G0);
  RankOneCone cone(*estimate, DefiniteFactor(*estimate, G0.norm()), x0);
  for (const double size : {1e-6, 1.0}) {
    const Vector z = size * random.vector(40);
    check_cone_at(cone, ExactProjection(G0, x0, z, 0), z, direction, 0.01);
  }
}

TEST_CASE("the cone for a few negative eigenvalues matches a full eigendecomposition") {
  Random random;
  const Index n = 150;
  Vector values = random.vector(n).cwiseAbs();
  values.head(3) << -2, -0.5, -0.1;
  const Matrix G0 = random.with_spectrum(values);
  const Vector x0 = random.vector(n), direction = random.vector(n);
  const auto estimate = dense_estimate(G0);
  CHECK_THROWS_AS(FewNegativeCone(*estimate, G0.norm(), x0, 2), UnsuitableEstimate);
  FewNegativeCone cone(*estimate, G0.norm(), x0, 3);
  for (const double size : {1e-6, 1.0, 0.01}) {
    const Vector z = size * random.vector(n);
    check_cone_at(cone, ExactProjection(G0, x0, z, 0), z, direction, 0.02);
  }
}

TEST_CASE("a diagonal matrix becomes an arrowhead, whatever its clusters and the axis's zeros") {
  Random random;
  for (const Index n : {1, 2, 9, 120}) {
    for (const double spread : {0.0, 1e-16, 1e-13, 1e-6, 1.0}) {
      for (const double grading : {0.0, 12.0}) {
        Vector values = random.vector(n).array().round() + spread * random.vector(n).array();
        std::sort(values.begin(), values.end());
        Vector axis =
            random.vector(n).array() * (-grading * random.vector(n).array().square()).exp();
        axis.normalize();
        Matrix U(n, n);
        const Arrowhead arrowhead = arrowhead_about(values, axis, U);
        Matrix expected = Matrix::Zero(n, n);
        expected.diagonal().tail(n - 1) = arrowhead.diagonal;
        expected.col(0) = arrowhead.first_column();
        expected.row(0) = arrowhead.first_column().transpose();
        CHECK((U.col(0) - axis).norm() <= 1e-14);
        CHECK((U.transpose() * U - Matrix::Identity(n, n)).norm() <= 1e-13);
        CHECK((U.transpose() * values.asDiagonal() * U - expected).norm() <= 1e-14 * values.norm());
        CHECK(std::is_sorted(arrowhead.diagonal.begin(), arrowhead.diagonal.end()));
      }
    }
  }
}

}  // namespace
}  // namespace iqp::testing
