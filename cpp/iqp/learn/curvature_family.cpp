#include "iqp/learn/curvature_family.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

namespace {

template <typename Visit>
void for_each_pair(const ParameterMap& map, const Visit& visit) {
  for (Index b = 0, pair = 0; b < map.block_count(); ++b) {
    for (Index i = 0; i < map.order(b); ++i) {
      for (Index j = 0; j < i; ++j) visit(pair++, map.variable(b, i), map.variable(b, j));
    }
  }
}

}  // namespace

CurvatureFamily::CurvatureFamily(const ParameterMap& map, Index n, Vector first_R)
    : map_(map), first_R_(std::move(first_R)), G_(Matrix::Zero(n, n)), squares_(Vector::Ones(n)) {
  if (is_linear()) return;
  members_ = map.members();
  pair_count_ = map.count() - members_.size();
}

Matrix CurvatureFamily::symmetric(VectorView pairs) const {
  Matrix matrix = Matrix::Zero(G_.rows(), G_.cols());
  for_each_pair(map_,
                [&](Index pair, Index i, Index j) { matrix(i, j) = matrix(j, i) = pairs[pair]; });
  return matrix;
}

Vector CurvatureFamily::below_diagonal(const Matrix& matrix) const {
  Vector pairs(pair_count_);
  for_each_pair(map_, [&](Index pair, Index i, Index j) { pairs[pair] = matrix(i, j); });
  return pairs;
}

void CurvatureFamily::move_to(VectorView sizes, VectorView pairs) {
  if (is_linear()) return map_.unpack(map_.change(sizes), G_);
  scatter((sizes.array() - sizes.mean()).exp().matrix(), members_, squares_);
  const Vector R = first_R_ + map_.pack(symmetric(pairs));
  exponentials_.clear();
  for (Index b = 0; b < map_.block_count(); ++b) exponentials_.emplace_back(map_.block(R, b));
  G_ = lapack::squared(root());
}

Matrix CurvatureFamily::root() const {
  Vector packed(first_R_.size());
  for (Index b = 0; b < map_.block_count(); ++b)
    map_.block(packed, b) = exponentials_[b].power(0.5);
  Matrix dense = Matrix::Zero(G_.rows(), G_.cols());
  map_.unpack(packed, dense);
  return squares_.cwiseSqrt().asDiagonal() * dense;
}

void CurvatureFamily::differentiate(Vector& packed) const {
  for (Index b = 0; b < map_.block_count(); ++b)
    map_.block(packed, b) = exponentials_[b].derivative(map_.block(packed, b));
}

Matrix CurvatureFamily::change(VectorView sizes, VectorView pairs, Vector& logs) const {
  Matrix change = Matrix::Zero(G_.rows(), G_.cols());
  logs.setZero(G_.rows());
  if (is_linear()) {
    map_.unpack(map_.change(sizes), change);
    return change;
  }
  if (!pairs.isZero(0)) {
    Vector packed = map_.pack(symmetric(pairs));
    differentiate(packed);
    map_.unpack(packed, change);
    change = squares_.cwiseSqrt().asDiagonal() * change * squares_.cwiseSqrt().asDiagonal();
  }
  scatter((sizes.array() - sizes.mean()).matrix(), members_, logs);
  for (Index j = 0; j < G_.cols(); ++j)
    change.col(j).array() += G_.col(j).array() * (logs.array() + logs[j]) / 2;
  return change;
}

void CurvatureFamily::adjoint(MatrixView by_entry, Vector by_log, VectorRef sizes,
                              VectorRef pairs) const {
  if (is_linear()) {
    sizes = map_.coordinates(map_.pack(by_entry));
    return;
  }
  const Matrix both = by_entry + by_entry.transpose();
  by_log += both.cwiseProduct(G_).colwise().sum().transpose() / 2;
  sizes = gathered(by_log, members_);
  sizes.array() -= sizes.mean();
  if (pairs.size() == 0) return;
  Matrix scaled = squares_.cwiseSqrt().asDiagonal() * both * squares_.cwiseSqrt().asDiagonal();
  Vector packed = map_.pack(scaled);
  differentiate(packed);
  map_.unpack(packed, scaled);
  pairs = below_diagonal(scaled);
}

}  // namespace iqp
