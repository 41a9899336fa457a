#include "iqp/inverse_qp/jacobian/linear_cone.hpp"

#include <vector>

namespace iqp {

LinearCone::LinearCone(Vector gradient_at_zero, SparseMatrix sparse)
    : gradient_at_zero_(std::move(gradient_at_zero)), sparse_(std::move(sparse)) {
  constexpr Index kMostCorrections = 400;
  const Index n = gradient_at_zero_.size();
  // A sparse column of one entry is all diagonal.
  Vector alone = Vector::Zero(n), shared = alone;
  std::vector<Index> wide_columns, coupled;
  for (Index j = 0; j < sparse_.cols(); ++j) {
    const bool is_wide = sparse_.col(j).nonZeros() > 1;
    if (is_wide) wide_columns.push_back(j);
    for (SparseMatrix::InnerIterator entry(sparse_, j); entry; ++entry) {
      (is_wide ? shared : alone)[entry.row()] += entry.value() * entry.value();
    }
  }
  for (Index i = 0; i < n; ++i) {
    if (shared[i] > 0) coupled.push_back(i);
  }
  const Index rank = wide_columns.size(), order = coupled.size();
  diagonal_ = 1 + (alone + shared).array();
  if (std::min(rank, order) > kMostCorrections) return;

  // A correction by the columns of S loses digits where the diagonal is small beside the rest, so
  // it is used only where too many variables are coupled.
  if (order > kMostCorrections) {
    diagonal_ = 1 + alone.array();
    correction_ = {Matrix::Zero(n, rank), Matrix::Identity(rank, rank)};
    for (std::size_t k = 0; k < wide_columns.size(); ++k) {
      for (SparseMatrix::InnerIterator entry(sparse_, wide_columns[k]); entry; ++entry) {
        correction_.vectors(entry.row(), k) = entry.value();
      }
    }
    return;
  }
  correction_ = {Matrix::Zero(n, order), Matrix(order, order)};
  for (Index k = 0; k < order; ++k) {
    correction_.vectors(coupled[k], k) = 1;
    const Vector column = curvature(correction_.vectors.col(k));
    for (Index i = 0; i < order; ++i) correction_.weights(i, k) = i == k ? 0 : column[coupled[i]];
  }
}

Vector LinearCone::curvature(VectorView direction) const {
  return sparse_product(sparse_, sparse_transposed_product(sparse_, direction));
}

void LinearCone::evaluate(const Vector& z, double, double, Vector& gradient) {
  gradient = gradient_at_zero_ - curvature(z);
}

void LinearCone::apply_jacobian(VectorView direction, VectorRef out) const {
  out = direction + curvature(direction);
}

}  // namespace iqp
