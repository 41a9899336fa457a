#include "iqp/conic/parameter_map.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

ParameterMap::ParameterMap(IndexVector members, IndexVector starts, SparseMatrix basis,
                           Vector offset, const Vector& floor)
    : members_(std::move(members)),
      starts_(std::move(starts)),
      first_entries_{0},
      basis_(std::move(basis)),
      offset_(std::move(offset)),
      shifted_offset_(offset_) {
  for (Index b = 0; b < block_count(); ++b) {
    first_entries_.push_back(first_entries_.back() + order(b) * order(b));
    for (Index k = 0; k < order(b); ++k) block(shifted_offset_, b)(k, k) -= floor[variable(b, k)];
  }
  offset_norm_ = shifted_offset_.norm();
}

ParameterMap ParameterMap::of_full_blocks(IndexVector members, IndexVector starts,
                                          const Vector& floor) {
  const Index blocks = starts.size() - 1;
  const Index size = (starts.tail(blocks) - starts.head(blocks)).squaredNorm();
  SparseMatrix basis(size, (size + members.size()) / 2);
  basis.reserve(size);
  for (Index b = 0, first = 0, parameter = 0; b < blocks; ++b) {
    const Index n = starts[b + 1] - starts[b];
    for (Index i = 0; i < n; ++i) {
      for (Index j = i; j < n; ++j, ++parameter) {
        basis.startVec(parameter);
        basis.insertBack(first + i * n + j, parameter) = i == j ? 1 : std::sqrt(0.5);
        if (i < j) basis.insertBack(first + j * n + i, parameter) = std::sqrt(0.5);
      }
    }
    first += n * n;
  }
  basis.finalize();
  return {std::move(members), std::move(starts), std::move(basis), Vector::Zero(size), floor};
}

ParameterMap ParameterMap::of_entries(IndexVector rows, IndexVector columns, SparseMatrix basis,
                                      Vector offset, const Vector& floor) {
  const IndexVector diagonal = positions(rows.array() == columns.array());
  ParameterMap map(rows(diagonal), IndexVector::Zero(1), std::move(basis), std::move(offset), {});
  for (Index k = 0; k < floor.size(); ++k) map.shifted_offset_[diagonal[k]] -= floor[k];
  map.offset_norm_ = map.shifted_offset_.norm();
  map.rows_ = std::move(rows);
  map.columns_ = std::move(columns);
  return map;
}

ParameterMap ParameterMap::of_entries(IndexVector rows, IndexVector columns) {
  const Index size = rows.size();
  return of_entries(std::move(rows), std::move(columns), SparseMatrix(size, 0), Vector::Zero(size),
                    {});
}

ParameterMap::Place ParameterMap::place(Index entry) const {
  const Index b = std::upper_bound(first_entries_.begin(), first_entries_.end(), entry) -
                  first_entries_.begin() - 1;
  const int local = entry - first_entries_[b], size = order(b);
  return {b, local % size, local / size};
}

void ParameterMap::add_product(VectorView packed, MatrixView x, MatrixRef out) const {
  if (const Index n = x.rows(); is_one_block(n)) {
    const Eigen::Map<const Matrix> whole(packed.data(), n, n);
    return lapack::gemm(Op::kPlain, Op::kPlain, 1, whole, x, 1, out);
  }
  for (Index k = 0; k < x.cols(); ++k)
    for_each_place([&](Index e, Index i, Index j) { out(i, k) += packed[e] * x(j, k); });
}

void ParameterMap::add_outer(MatrixView left, MatrixView right, VectorRef packed) const {
  if (const Index n = left.rows(); is_one_block(n)) {
    Eigen::Map<Matrix> whole(packed.data(), n, n);
    return lapack::gemm(Op::kPlain, Op::kTransposed, 1, left, right, 1, whole);
  }
  for (Index k = 0; k < left.cols(); ++k)
    for_each_place([&](Index e, Index i, Index j) { packed[e] += left(i, k) * right(j, k); });
}

std::pair<Index, Index> ParameterMap::variables(Index entry) const {
  if (!has_blocks()) return {rows_[entry], columns_[entry]};
  const auto [b, row, column] = place(entry);
  return {variable(b, column), variable(b, row)};
}

SparseMatrix ParameterMap::gradient_map(const Vector& x) const {
  SparseMatrix gradients(x.size(), count());
  for (Index j = 0; j < count(); ++j) {
    gradients.startVec(j);
    // Entries come row by row or, which is the same by symmetry, column by column.
    Index last = -1;
    for (SparseMatrix::InnerIterator entry(basis_, j); entry; ++entry) {
      const auto [row, column] = variables(entry.row());
      if (std::exchange(last, row) != row) gradients.insertBackByOuterInnerUnordered(j, row);
      gradients.valuePtr()[gradients.data().size() - 1] += entry.value() * x[column];
    }
  }
  gradients.finalize();
  return gradients;
}

void ParameterMap::unpack(const Vector& packed, MatrixRef dense) const {
  if (block_count() > 1) dense.leftCols(dense.rows()).setZero();
  for (Index b = 0; b < block_count(); ++b) {
    const auto entries = block(packed, b);
    for (Index j = 0; j < order(b); ++j) {
      for (Index i = 0; i < order(b); ++i) dense(variable(b, i), variable(b, j)) = entries(i, j);
    }
  }
}

SparseMatrix ParameterMap::sparse(const Vector& packed, Index n) const {
  Triplets entries;
  entries.reserve(packed.size());
  for_each_place([&](Index e, Index i, Index j) { entries.emplace_back(i, j, packed[e]); });
  return sparse_matrix(n, n, entries);
}

Vector ParameterMap::pack(MatrixView dense) const {
  Vector packed(packed_size());
  for (Index b = 0; b < block_count(); ++b) {
    auto entries = block(packed, b);
    for (Index j = 0; j < order(b); ++j) {
      for (Index i = 0; i < order(b); ++i) entries(i, j) = dense(variable(b, i), variable(b, j));
    }
  }
  return packed;
}

}  // namespace iqp
