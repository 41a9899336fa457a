#include "iqp/estimator/models/pattern_product.hpp"

#include <cmath>

#include "iqp/estimator/settings.hpp"

namespace iqp {
namespace {

// A variable without a curvature of its own is a pivot of one.
LdlPattern symbolic_factor(const ParameterMap& places) {
  const Index n = places.members().maxCoeff() + 1;
  SparseMatrix identity(n, n);
  identity.setIdentity();
  const SparseMatrix pattern = places.sparse(Vector::Ones(places.packed_size()), n) + identity;
  return LdlPattern(pattern);
}

}  // namespace

PatternProduct::PatternProduct(const ParameterMap& places, const Vector& first)
    : pattern_(symbolic_factor(places)),
      slots_(places.packed_size()),
      is_fill_(Mask::Constant(pattern_.size(), true)) {
  const IndexVector diagonal = index_vector(pattern_.starts()).head(pattern_.order());
  std::vector<Index> pair_slots, variables;
  places.for_each_place([&](Index e, Index i, Index j) {
    is_fill_[slots_[e] = pattern_.slot(i, j)] = false;
    if (i == j || pattern_.row(slots_[e]) != i) return;
    pair_slots.push_back(slots_[e]);
    variables.push_back(j);
  });
  is_fill_(diagonal).setConstant(false);
  pair_slots_ = index_vector(pair_slots);
  pair_variables_ = index_vector(variables);
  for (double shrinkage = 0;; shrinkage = 2 * shrinkage + kUnseen) {
    first_factor_.setZero(pattern_.size());
    scatter(first / (1 + shrinkage), slots_, first_factor_);
    first_factor_(diagonal).setOnes();
    if (pattern_.factor(first_factor_)[0] == 0) break;
  }
  for (Index j = 0; j < pattern_.order(); ++j) {
    auto column = first_factor_.segment(diagonal[j], pattern_.starts()[j + 1] - diagonal[j]);
    column /= std::sqrt(std::exchange(column[0], 1));
  }
}

// The later column has all the rows that this one has from there down.
template <typename Visit>
void PatternProduct::for_each_product(Index column, const Visit& visit) const {
  const Index end = pattern_.starts()[column + 1];
  for (Index p = pattern_.starts()[column]; p < end; ++p) {
    Index slot = pattern_.pivot_slot(pattern_.row(p));
    for (Index q = p; q < end; ++q) {
      while (pattern_.row(slot) != pattern_.row(q)) ++slot;
      visit(slot, p, q);
    }
  }
}

template <typename Term>
Vector PatternProduct::sweep(Vector& factor, const Term& term) const {
  Vector sums = Vector::Zero(factor.size());
  for (Index j = 0; j < pattern_.order(); ++j) {
    const Index pivot = pattern_.starts()[j];
    for (Index p = pivot; p < pattern_.starts()[j + 1]; ++p) {
      if (is_fill_[p]) factor[p] = -sums[p] / first_factor_[pivot];
    }
    for_each_product(j, [&](Index slot, Index p, Index q) { sums[slot] += term(p, q); });
  }
  return gathered(sums, slots_);
}

PatternProduct::Value PatternProduct::at(VectorView pairs) const {
  Vector L = first_factor_;
  L(pair_slots_) += pairs;
  Vector packed = sweep(L, [&](Index p, Index q) { return L[p] * L[q]; });
  return {std::move(L), std::move(packed)};
}

Vector PatternProduct::change(const Value& at, VectorView pairs) const {
  const Vector& L = at.factor;
  Vector dL = Vector::Zero(L.size());
  scatter(pairs, pair_slots_, dL);
  return sweep(dL, [&](Index p, Index q) { return dL[p] * L[q] + L[p] * dL[q]; });
}

Vector PatternProduct::adjoint(const Value& at, const Vector& by_entry) const {
  const Vector& L = at.factor;
  Vector by_sum = Vector::Zero(L.size()), by_factor = by_sum;
  for (Index e = 0; e < slots_.size(); ++e) by_sum[slots_[e]] += by_entry[e];
  for (Index j = pattern_.order() - 1; j >= 0; --j) {
    for_each_product(j, [&](Index slot, Index p, Index q) {
      by_factor[p] += by_sum[slot] * L[q];
      by_factor[q] += by_sum[slot] * L[p];
    });
    const Index pivot = pattern_.starts()[j];
    for (Index p = pivot; p < pattern_.starts()[j + 1]; ++p) {
      if (is_fill_[p]) by_sum[p] = -by_factor[p] / L[pivot];
    }
  }
  return gathered(by_factor, pair_slots_);
}

}  // namespace iqp
