#include "iqp/inverse_qp/rows/bounded_rows.hpp"
#include "iqp/inverse_qp/rows/dense_rows.hpp"
#include "iqp/inverse_qp/rows/sparse_rows.hpp"
#include "support.hpp"

namespace iqp::testing {
namespace {

void check_preconditioner(Rows& rows, const Matrix& normals) {
  Random random;
  const Index n = normals.rows(), p = normals.cols();
  const Vector W = random.vector(n).array().exp(),
               dual_diagonal = random.vector(p).array().abs() / 10 + 0.01;
  const Vector top = random.vector(n), bottom = random.vector(p);
  Vector z = top, multipliers = bottom, slopes(p);
  REQUIRE(rows.factor(W, dual_diagonal));
  rows.solve(z, multipliers);
  CHECK(relative_error(z.cwiseQuotient(W) + normals * multipliers, top) <= 1e-9);
  rows.multiply(z, slopes);
  CHECK(relative_error(slopes, normals.transpose() * z) <= 1e-14);
  CHECK(relative_error(slopes - dual_diagonal.cwiseProduct(multipliers), bottom) <= 1e-9);
}

TEST_CASE("dense rows solve their saddle-point system in the Schur and the normal form") {
  for (const Index p : {4, 150}) {
    const Matrix normals = Random().matrix(12, p);
    DenseRows rows(normals);
    check_preconditioner(rows, normals);
    rows.raise_precision();
    check_preconditioner(rows, normals);
  }
}

TEST_CASE("sparse rows solve their saddle-point system") {
  const Matrix normals = (Random().matrix(40, 15).array() - 1).max(0.0);
  const Stopwatch clock;
  SparseRows rows(normals.sparseView(), clock);
  check_preconditioner(rows, normals);
  rows.raise_precision();
  check_preconditioner(rows, normals);
}

TEST_CASE("bounds fold into the general rows' system") {
  Matrix normals = Matrix::Zero(8, 5);
  normals.leftCols(3) = Random().matrix(8, 3);
  normals(2, 3) = 1;
  normals(6, 4) = -1;
  BoundedRows rows(std::make_unique<DenseRows>(normals.leftCols(3)), IndexVector{{2, 6}},
                   Vector{{1, -1}});
  check_preconditioner(rows, normals);
}

}  // namespace
}  // namespace iqp::testing
