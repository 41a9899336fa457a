// The Gauss–Newton matrix of an ObjectiveMap.
#include <cmath>

#include "iqp/learn/objective_map.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {

using lapack::Op;

Index ObjectiveMap::dense_count() const {
  constexpr Index kMostDensePairs = 600;
  return family_.pair_count() <= kMostDensePairs ? count() : leading_count();
}

// For each row of W, the columns that can change. An approximation keeps only G's diagonal.
std::vector<IndexVector> ObjectiveMap::entry_columns(bool is_whole) const {
  const ParameterMap& map = family_.map();
  Matrix reach = Matrix::Zero(n_, n_ + p_ + 1);
  map.unpack(map.term_sizes(Vector::Ones(map.count())), reach);
  if (!is_whole) reach.leftCols(n_) = Matrix(reach.diagonal().asDiagonal());
  reach.rightCols(p_ + 1).setOnes();
  std::vector<IndexVector> columns;
  for (Index i = 0; i < n_; ++i)
    columns.push_back(positions(reach.row(i).transpose().array() != 0));
  return columns;
}

// Between entry a of row i and entry b of row j it is Σₖ Qₖ(i, j)·inputₖ(a)·inputₖ(b).
Matrix ObjectiveMap::normal_matrix_of_entries(const std::vector<IndexVector>& columns) const {
  std::vector<Index> starts{0};
  for (const IndexVector& own : columns) starts.push_back(starts.back() + own.size());
  Matrix lower = Matrix::Zero(starts.back(), starts.back());
  const double work = 1.0 * lower.size() * sets_.count();
  parallel_for(n_, work > 1e7 ? curvatures_->threads : 1, [&](Index task) {
    const Index i = n_ - 1 - task;
    Matrix weighted;
    for (Index batch = 0; batch < sets_.batch_count(); ++batch) {
      const Index first = sets_.batch_start(batch), rows = sets_.batch_start(batch + 1) - first;
      const auto input = [&](Index row, Index a) {
        return (a < n_ + p_ ? inputs_.col(a) : known_.col(row)).segment(first, rows);
      };
      Matrix own(rows, columns[i].size());
      for (Index a = 0; a < own.cols(); ++a) own.col(a) = input(i, columns[i][a]);
      weighted.resize(rows, starts[i + 1]);
      for (Index j = 0; j <= i; ++j) {
        for (Index b = 0; b < columns[j].size(); ++b) {
          weighted.col(starts[j] + b) =
              curvatures_->entries(batch, i, j).cwiseProduct(input(j, columns[j][b]));
        }
      }
      lapack::gemm(Op::kTransposed, Op::kPlain, 1, own, weighted, 1,
                   lower.block(starts[i], 0, own.cols(), weighted.cols()));
    }
  });
  return lower.selfadjointView<Eigen::Lower>();
}

Vector ObjectiveMap::normal_product(const Vector& step) const {
  return adjoint(curvatures_->apply(gradient_changes(step)), 0);
}

Matrix ObjectiveMap::normal_matrix(bool is_whole) const {
  const Index m = is_whole ? count() : leading_count();
  const std::vector<IndexVector> columns = entry_columns(is_whole);
  Index entries = 0;
  for (const IndexVector& own : columns) entries += own.size();
  if (entries > 3 * m + 1000) {  // a basis of a few dense matrices
    Matrix matrix(m, m);
    for (Index j = 0; j < m; ++j) matrix.col(j) = normal_product(Vector::Unit(m, j));
    return matrix;
  }
  // Tᵀ·H·T, by the adjoint on each side.
  const auto contracted = [&](const Matrix& by_entry) {
    Matrix result(m, by_entry.cols());
    parallel_for(by_entry.cols(), m > 100 ? curvatures_->threads : 1, [&](Index k) {
      Matrix W = Matrix::Zero(n_, n_ + p_ + 1);
      for (Index i = 0, entry = 0; i < n_; ++i) {
        for (const Index a : columns[i]) W(i, a) = by_entry(entry++, k);
      }
      result.col(k) = linear_adjoint(std::move(W), m);
    });
    return result;
  };
  return contracted(contracted(normal_matrix_of_entries(columns)).transpose());
}

// With G's change L·Z·Lᵀ, the matrix is near A ⊗ B for A = Lᵀ·mean(Q)·L and B = Σ Lᵀy·yᵀL. These
// nearly commute, so A is taken as diagonal in B's eigenbasis.
Spectrum ObjectiveMap::spectrum() const {
  const ParameterMap& map = family_.map();
  const Matrix root = family_.root();
  const Matrix turned = lapack::product(Op::kPlain, Op::kPlain, inputs_.leftCols(n_), root);
  Vector vectors = map.pack(lapack::product(Op::kTransposed, Op::kPlain, turned, turned));
  Vector values = map.pack(lapack::congruent(Op::kTransposed, root, curvatures_->mean()));
  for (Index b = 0; b < map.block_count(); ++b) {
    const Vector of_B = eigendecompose(map.block(vectors, b)).cwiseMax(0);
    auto block = map.block(values, b);
    const Vector of_A =
        lapack::congruent(Op::kTransposed, map.block(vectors, b), block).diagonal().cwiseMax(0);
    for (Index j = 0; j < block.cols(); ++j) block.col(j) = of_A * of_B[j] + of_B * of_A[j];
  }
  // Each pair is two entries, so √½ keeps lengths.
  const auto turn = [&map, vectors](Op op, Vector packed) {
    for (Index b = 0; b < map.block_count(); ++b)
      map.block(packed, b) = lapack::congruent(op, map.block(vectors, b), map.block(packed, b));
    return packed;
  };
  const auto to_basis = [this, &map, turn](const Vector& pairs) -> Vector {
    return std::sqrt(0.5) * turn(Op::kTransposed, map.pack(family_.symmetric(pairs)));
  };
  const auto from_basis = [this, &map, turn](const Vector& packed) -> Vector {
    Matrix dense = Matrix::Zero(n_, n_);
    map.unpack(turn(Op::kPlain, packed), dense);
    return std::sqrt(2.0) * family_.below_diagonal(dense);
  };
  return {std::move(values), to_basis, from_basis};
}

}  // namespace iqp
