#include "iqp/estimator/models/parametrization.hpp"

#include <cmath>

#include "iqp/linalg/matrix_exponential.hpp"

namespace iqp {

Vector LearnedEntries::stated_values() const {
  return stated.array().isNaN().select(stated, stated.cwiseMax(lower).cwiseMin(upper));
}

Vector LearnedEntries::stated_sizes() const {
  Vector sizes = stated_values().cwiseAbs(), largest = Vector::Constant(count(), NAN);
  for (Index j = 0; j < count(); ++j) {
    if (sizes[j] > 0) largest[parameters[j]] = std::fmax(largest[parameters[j]], sizes[j]);
  }
  return (sizes.array() > 0).select(sizes, gathered(largest, parameters));
}

Matrix Parametrization::Block::unpacked(const Vector& all) const {
  Matrix matrix(order, order);
  for (Index i = 0, entry = first; i < order; ++i) {
    for (Index j = i; j < order; ++j) matrix(i, j) = matrix(j, i) = all[entry++];
  }
  return matrix;
}

Vector Parametrization::Block::packed(const Matrix& matrix) const {
  Vector part(size());
  for (Index i = 0, entry = 0; i < order; ++i) {
    for (Index j = i; j < order; ++j) part[entry++] = matrix(i, j);
  }
  return part;
}

Parametrization::Parametrization(LearnedEntries entries, Vector natural_sizes)
    : entries_(std::move(entries)), sizes_(std::move(natural_sizes)) {
  for (Index first = 0, size; first < entries_.count(); first += size) {
    size = (entries_.parameters.array() == entries_.parameters[first]).count();
    if (entries_.definiteness[first] == 0) continue;
    const Block& block = blocks_.emplace_back(Block{first, Index(std::sqrt(2 * size))});
    const Vector roots = block.unpacked(sizes_).diagonal().cwiseSqrt();
    sizes_.segment(first, size) = block.packed(
        roots.asDiagonal() * Matrix::Ones(block.order, block.order) * roots.asDiagonal());
  }
  const Vector low = entrywise_theta(entries_.lower, 0), high = entrywise_theta(entries_.upper, 0);
  const auto is_free = entries_.definiteness.array() != 0;
  lower_ = is_free.select(-HUGE_VAL, low.cwiseMin(high));
  upper_ = is_free.select(HUGE_VAL, low.cwiseMax(high));
}

Mask Parametrization::is_logarithm() const {
  return entries_.signs.array() != 0 || entries_.definiteness.array() != 0;
}

Vector Parametrization::values(const Vector& theta) const {
  const auto signs = entries_.signs.array();
  Vector found = (signs != 0).select(signs * theta.array().exp(), theta);
  for (const Block& block : blocks_) {
    found.segment(block.first, block.size()) =
        entries_.definiteness[block.first] *
        block.packed(MatrixExponential(block.unpacked(theta)).power(1));
  }
  return found.cwiseProduct(sizes_).cwiseMax(entries_.lower).cwiseMin(entries_.upper);
}

SparseMatrix Parametrization::slopes(const Vector& theta) const {
  const Index count = theta.size();
  Triplets found;
  for (Index j = 0; j < count; ++j) {
    const double sign = entries_.signs[j];
    if (entries_.definiteness[j] == 0)
      found.emplace_back(j, j, sizes_[j] * (sign != 0 ? sign * std::exp(theta[j]) : 1));
  }
  for (const Block& block : blocks_) {
    const MatrixExponential exponential(block.unpacked(theta));
    for (Index j = block.first; j < block.first + block.size(); ++j) {
      const Vector change =
          block.packed(exponential.derivative(block.unpacked(Vector::Unit(count, j))));
      for (Index i = block.first; i < block.first + block.size(); ++i)
        found.emplace_back(i, j, entries_.definiteness[j] * sizes_[i] * change[i - block.first]);
    }
  }
  return sparse_matrix(count, count, found);
}

Vector Parametrization::entrywise_theta(const Vector& values, double floor) const {
  Vector found = values.cwiseQuotient(sizes_);
  for (Index j = 0; j < found.size(); ++j) {
    const double sign = entries_.signs[j];
    if (sign != 0) found[j] = std::log(sign * found[j] > 0 ? sign * found[j] : floor);
  }
  return found;
}

Vector Parametrization::theta(const Vector& values, double near_zero) const {
  Vector found = entrywise_theta(values, near_zero);
  const Vector definite = values.cwiseProduct(entries_.definiteness).cwiseQuotient(sizes_);
  for (const Block& block : blocks_) {
    found.segment(block.first, block.size()) =
        block.packed(matrix_logarithm(block.unpacked(definite), near_zero));
  }
  return found.cwiseMax(lower_).cwiseMin(upper_);
}

}  // namespace iqp
