#include "iqp/estimator/models/curvature_family.hpp"

#include <cmath>

namespace iqp {
namespace {

// With the packed entries below and above the diagonal.
template <typename Visit>
void for_each_pair(const ParameterMap& map, const Visit& visit) {
  for (Index b = 0, pair = 0; b < map.block_count(); ++b) {
    const Index first = map.first_entry(b), order = map.order(b);
    for (Index i = 0; i < order; ++i) {
      for (Index j = 0; j < i; ++j) visit(pair++, first + j * order + i, first + i * order + j);
    }
  }
}

}  // namespace

CurvatureFamily::CurvatureFamily(const ParameterMap& map, Index n, Vector first_R)
    : map_(map), first_R_(std::move(first_R)), squares_(Vector::Ones(n)) {
  if (is_linear()) return;
  members_ = map.members();
  if (!map.has_blocks()) pattern_ = std::make_shared<PatternProduct>(map, first_R_);
  pair_count_ = pattern_ ? pattern_->pair_count() : map.count() - members_.size();
}

Vector CurvatureFamily::symmetric(VectorView pairs) const {
  Vector packed = Vector::Zero(map_.packed_size());
  for_each_pair(map_, [&](Index pair, Index below, Index above) {
    packed[below] = packed[above] = pairs[pair];
  });
  return packed;
}

Vector CurvatureFamily::below_diagonal(const Vector& packed) const {
  Vector pairs(pair_count_);
  for_each_pair(map_, [&](Index pair, Index below, Index) { pairs[pair] = packed[below]; });
  return pairs;
}

void CurvatureFamily::scale(Vector& packed) const {
  const Vector roots = squares_.cwiseSqrt();
  map_.for_each_place([&](Index e, Index i, Index j) { packed[e] *= roots[i] * roots[j]; });
}

void CurvatureFamily::move_to(VectorView sizes, VectorView pairs) {
  if (is_linear()) {
    G_ = map_.change(sizes);
    return;
  }
  scatter((sizes.array() - sizes.mean()).exp().matrix(), members_, squares_);
  if (pattern_) {
    G_ = (product_ = pattern_->at(pairs)).packed;
    return scale(G_);
  }
  const Vector R = first_R_ + symmetric(pairs);
  G_.setOnes(R.size());
  exponentials_.clear();
  for (Index b = 0; b < map_.block_count(); ++b) {
    if (map_.order(b) > 1)
      map_.block(G_, b) = exponentials_.emplace_back(map_.block(R, b)).power(1);
  }
  scale(G_);
}

Vector CurvatureFamily::root() const {
  Vector packed = Vector::Ones(first_R_.size());
  for (Index b = 0, k = 0; b < map_.block_count(); ++b) {
    if (map_.order(b) > 1) map_.block(packed, b) = exponentials_[k++].power(0.5);
  }
  map_.for_each_place([&](Index e, Index i, Index) { packed[e] *= std::sqrt(squares_[i]); });
  return packed;
}

void CurvatureFamily::differentiate(Vector& packed) const {
  for (Index b = 0, k = 0; b < map_.block_count(); ++b) {
    if (map_.order(b) > 1)
      map_.block(packed, b) = exponentials_[k++].derivative(map_.block(packed, b));
  }
}

Vector CurvatureFamily::change(VectorView sizes, VectorView pairs, Vector& logs) const {
  logs.setZero(squares_.size());
  if (is_linear()) return map_.change(sizes);
  Vector change = pattern_ ? pattern_->change(product_, pairs) : symmetric(pairs);
  if (!pairs.isZero(0)) {
    differentiate(change);
    scale(change);
  }
  scatter((sizes.array() - sizes.mean()).matrix(), members_, logs);
  map_.for_each_place(
      [&](Index e, Index i, Index j) { change[e] += G_[e] * (logs[i] + logs[j]) / 2; });
  return change;
}

void CurvatureFamily::adjoint(VectorView by_entry, Vector by_log, VectorRef sizes,
                              VectorRef pairs) const {
  if (is_linear()) {
    sizes = map_.coordinates(by_entry);
    return;
  }
  map_.for_each_place([&](Index e, Index i, Index j) {
    const double half = by_entry[e] * G_[e] / 2;
    by_log[i] += half;
    by_log[j] += half;
  });
  sizes = gathered(by_log, members_);
  sizes.array() -= sizes.mean();
  if (pairs.size() == 0) return;
  if (pattern_) {
    Vector scaled = by_entry;
    scale(scaled);
    pairs = pattern_->adjoint(product_, scaled);
    return;
  }
  Vector both = 2 * by_entry;
  for_each_pair(map_, [&](Index, Index below, Index above) {
    both[below] = both[above] = by_entry[below] + by_entry[above];
  });
  scale(both);
  differentiate(both);
  pairs = below_diagonal(both);
}

}  // namespace iqp
