#include "iqp/linalg/batched.hpp"

#include <cmath>

#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/simd.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp::batched {
namespace {

using lapack::Op;

// entries(i, j) points to that entry of each matrix.
template <typename Scalar>
struct Entries {
  Scalar* operator()(Index i, Index j) const { return data + i * row_stride + j * column_stride; }

  Scalar* data;
  Index row_stride, column_stride;
};

template <typename AnyBatch>
auto entries(AnyBatch& a, Op op = Op::kPlain) {
  Entries<std::remove_pointer_t<decltype(a.data())>> found{a.data(), a.rows(), a.rows() * order(a)};
  if (op == Op::kTransposed) std::swap(found.row_stride, found.column_stride);
  return found;
}

Eigen::Map<Matrix> only_matrix(Batch& a) { return {a.data(), order(a), order(a)}; }
Eigen::Map<const Matrix> only_matrix(const Batch& a) { return {a.data(), order(a), order(a)}; }

Batch batch_of_one(Matrix matrix) {
  matrix.resize(1, matrix.size());
  return matrix;
}

// Column j of `target` becomes (itself − Σ over its earlier columns·lower(j, ·))/lower(j, j), from
// row `first` on.
void substitute_column(Entries<const double> lower, Entries<double> target, Index count, Index k,
                       Index first, Index j) {
  for (Index i = first; i < k; ++i) {
    double* entry = target(i, j);
    for (Index p = 0; p < j; ++p)
      simd_loop(count,
                [=, a = target(i, p), b = lower(j, p)](Index l) { entry[l] -= a[l] * b[l]; });
    simd_loop(count, [=, pivot = lower(j, j)](Index l) { entry[l] /= pivot[l]; });
  }
}

// Zeroes entry (p, q) of each matrix. The vectors, if there are any, are rotated with it.
void jacobi_rotation(Entries<double> a, Entries<double> vectors, Index count, Index k, Index p,
                     Index q) {
  double cosines[kMostMatrices], sines[kMostMatrices];
  simd_loop(count, [&, pp = a(p, p), qq = a(q, q), pq = a(q, p)](Index l) {
    const double half = (qq[l] - pp[l]) / 2, root = std::sqrt(half * half + pq[l] * pq[l]);
    const double tangent = root > 0 ? pq[l] / (half < 0 ? half - root : half + root) : 0;
    cosines[l] = 1 / std::sqrt(1 + tangent * tangent);
    sines[l] = tangent * cosines[l];
    pp[l] -= tangent * pq[l];
    qq[l] += tangent * pq[l];
    pq[l] = 0;
  });
  const auto rotate = [&](double* first, double* second) {
    simd_loop(count, [&](Index l) {
      const double x = first[l], y = second[l];
      first[l] = cosines[l] * x - sines[l] * y;
      second[l] = sines[l] * x + cosines[l] * y;
    });
  };
  for (Index i = 0; i < k; ++i) {
    if (i != p && i != q) rotate(i > p ? a(i, p) : a(p, i), i > q ? a(i, q) : a(q, i));
    if (vectors.data) rotate(vectors(i, p), vectors(i, q));
  }
}

// Jacobi's cyclic method on the lower triangles. It has no branch that differs between lanes.
Matrix diagonalize(Batch& a, Entries<double> vectors) {
  constexpr int kMostSweeps = 30;
  constexpr double kRounding = 1e-16;
  const Index count = a.rows(), k = order(a);
  // Squares of the entries must not overflow.
  const Vector sizes = a.cwiseAbs().rowwise().maxCoeff().array() + kTinyDivisor;
  a.array().colwise() /= sizes.array();
  for (int sweep = 0, rotations = 1; rotations > 0 && sweep < kMostSweeps; ++sweep) {
    rotations = 0;
    for (Index p = 0; p < k; ++p) {
      for (Index q = p + 1; q < k; ++q) {
        if (a.col(q + p * k).cwiseAbs().maxCoeff() <= kRounding) continue;
        vectorized(
            [=, matrices = entries(a)] { jacobi_rotation(matrices, vectors, count, k, p, q); });
        ++rotations;
      }
    }
  }
  return sizes.asDiagonal() * diagonals(a);
}

}  // namespace

Index order(const Batch& a) { return std::lround(std::sqrt(a.cols())); }

Batch identity(Index count, Index order) {
  Batch ones = Batch::Zero(count, order * order);
  diagonals(ones).setOnes();
  return ones;
}

Batch scaled_columns(Batch a, const Matrix& scales) {
  if (a.rows() == 1) return batch_of_one(only_matrix(a) * flattened(scales).asDiagonal());
  for (Index k = order(a), j = 0; j < k; ++j)
    a.middleCols(j * k, k).array().colwise() *= scales.col(j).array();
  return a;
}

Batch scaled_on_both_sides(Batch a, const Matrix& scales) {
  a = scaled_columns(std::move(a), scales);
  Eigen::Map<Matrix>(a.data(), scales.size(), scales.cols()).array().colwise() *=
      flattened(scales).array();
  return a;
}

Batch symmetric_part(const Batch& a) {
  if (a.rows() == 1) return batch_of_one((only_matrix(a) + only_matrix(a).transpose()) / 2);
  Batch part(a.rows(), a.cols());
  for (Index k = order(a), j = 0; j < k; ++j) {
    for (Index i = 0; i < k; ++i) part.col(i + j * k) = (a.col(i + j * k) + a.col(j + i * k)) / 2;
  }
  return part;
}

Batch product(Op op_a, Op op_b, const Batch& a, const Batch& b) {
  if (a.rows() == 1)
    return batch_of_one(lapack::product(op_a, op_b, only_matrix(a), only_matrix(b)));
  Batch c = Batch::Zero(a.rows(), a.cols());
  vectorized([count = a.rows(), k = order(a), left = entries(a, op_a), right = entries(b, op_b),
              sums = entries(c)] {
    for (Index j = 0; j < k; ++j) {
      for (Index p = 0; p < k; ++p) {
        for (Index i = 0; i < k; ++i) {
          simd_loop(count, [sum = sums(i, j), x = left(i, p), y = right(p, j)](Index l) {
            sum[l] += x[l] * y[l];
          });
        }
      }
    }
  });
  return c;
}

Batch congruent(Op op, const Batch& outer, const Batch& middle) {
  if (outer.rows() == 1)
    return batch_of_one(symmetric_congruent(op, only_matrix(outer), only_matrix(middle)));
  return product(Op::kPlain, op == Op::kPlain ? Op::kTransposed : Op::kPlain,
                 product(op, Op::kPlain, outer, middle), outer);
}

Batch squared(const Batch& half) {
  return half.rows() == 1 ? batch_of_one(lapack::squared(only_matrix(half)))
                          : product(Op::kPlain, Op::kTransposed, half, half);
}

bool cholesky(Batch& a) {
  const Index count = a.rows(), k = order(a);
  for (Index j = 1; j < k; ++j) a.middleCols(j * k, j).setZero();
  if (count == 1) return lapack::cholesky(only_matrix(a));
  for (Index j = 0; j < k; ++j) {
    auto pivots = a.col(j + j * k).array();
    for (Index p = 0; p < j; ++p) pivots -= a.col(j + p * k).array().square();
    if (!(pivots > 0).all()) return false;
    pivots = pivots.sqrt();
    vectorized([=, lower = entries(std::as_const(a)), target = entries(a)] {
      substitute_column(lower, target, count, k, j + 1, j);
    });
  }
  return true;
}

void solve_right(const Batch& lower, Batch& b) {
  if (b.rows() == 1) return lapack::trsm_right(Op::kTransposed, only_matrix(lower), only_matrix(b));
  vectorized([count = b.rows(), k = order(b), factor = entries(lower), target = entries(b)] {
    for (Index j = 0; j < k; ++j) substitute_column(factor, target, count, k, 0, j);
  });
}

Matrix eigendecompose(Batch& a) {
  if (a.rows() > 1) {
    Batch matrices = std::exchange(a, identity(a.rows(), order(a)));
    return diagonalize(matrices, entries(a));
  }
  a.resize(order(a), order(a));
  const Vector values = iqp::eigendecompose(a);
  a.resize(1, a.size());
  return values.transpose();
}

double least_eigenvalue(Batch a) {
  return a.rows() == 1 ? lapack::eigenvalues(only_matrix(a))[0] : diagonalize(a, {}).minCoeff();
}

}  // namespace iqp::batched
