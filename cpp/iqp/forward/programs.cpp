#include "iqp/forward/programs.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

Vector Terms::coefficients_at(const Vector& learned) const {
  Vector found(1 + base.size());
  found << 1, learned - base;
  return found;
}

Programs::Programs(Terms all_terms, Vector y_origin)
    : terms(std::move(all_terms)),
      origin(std::move(y_origin)),
      entries(terms.count()),
      learned_terms(positions(terms.coefficients.array() > 0)) {
  const Index order = terms.sizes.one() + 1;
  const IndexVector term_keys = terms.rows * order + terms.columns;
  std::vector<Index> keys(term_keys.begin(), term_keys.end());
  for (Index i = 0; i < terms.sizes.system(); ++i) keys.push_back(i * order + i);
  std::sort(keys.begin(), keys.end());
  keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
  for (Index t = 0; t < terms.count(); ++t)
    entries[t] = std::lower_bound(keys.begin(), keys.end(), term_keys[t]) - keys.begin();
  const IndexVector rows = index_vector(keys) / order;
  pattern = std::make_shared<KktPattern>(terms.sizes.variables, terms.sizes.system(), rows,
                                         index_vector(keys) - rows * order);
}

ProgramSystem::ProgramSystem(const Programs& programs, const Vector& learned)
    : SparseSystem(programs.pattern),
      programs_(programs),
      coefficients_(programs.terms.coefficients_at(learned)),
      offsets_begin_(pattern_->first_entry(programs.terms.sizes.one())),
      shared_(Vector::Zero(values_.size())) {
  const Terms& terms = programs.terms;
  for (Index t = terms.varying.rows(); t < terms.count(); ++t)
    shared_[programs.entries[t]] += terms.value(t, 0) * coefficients_[terms.coefficients[t]];
  lower.setConstant(terms.sizes.system(), -HUGE_VAL);
  upper.setConstant(terms.sizes.system(), HUGE_VAL);
}

void ProgramSystem::load(Index k) {
  const Terms& terms = programs_.terms;
  const auto& [n, equalities, m, observed_count] = terms.sizes;
  k_ = k;
  values_ = shared_;
  for (Index t = 0; t < terms.varying.rows(); ++t)
    values_[programs_.entries[t]] += terms.varying(t, k) * coefficients_[terms.coefficients[t]];

  Vector offsets = Vector::Zero(terms.sizes.one());
  for (Index e = offsets_begin_; e < values_.size(); ++e)
    offsets[pattern_->columns[e]] = values_[e];
  add_gradient(programs_.origin, Vector::Zero(m), offsets.head(n));
  add_rows(rows_begin_, offsets_begin_, programs_.origin, 0, offsets);
  cost = offsets.head(n);
  lower.tail(m) = -offsets.segment(n, m);
  upper.segment(n, equalities) = lower.segment(n, equalities);
  observed_offsets_ = offsets.tail(observed_count);
}

Vector ProgramSystem::observed(VectorView y) const {
  return observed_offsets_ + observed_change(y);
}

Vector ProgramSystem::observed_change(VectorView step) const {
  Vector found = Vector::Zero(observed_offsets_.size());
  add_rows(rows_end_, offsets_begin_, step, pattern_->order, found);
  return found;
}

void ProgramSystem::observed_limits(VectorRef least, VectorRef most) const {
  constexpr int kRounds = 3;  // enough to pass through the variables that abs and max add
  const Index n = pattern_->variable_count;
  Vector low = Vector::Constant(n, -HUGE_VAL), high = -low;
  // Of sign times an entry's term. It is infinite for NaN, and zero on the diagonal.
  const auto largest = [&](Index e, double sign) {
    const double a = sign * values_[e];
    const Index j = pattern_->columns[e];
    return a == 0 ? 0 : a > 0 ? a * high[j] : a < 0 ? a * low[j] : HUGE_VAL;
  };
  // From sign·(row) ≥ limit.
  const auto tighten = [&](Index begin, Index end, double sign, double limit) {
    double sum = 0;
    Index open = -1;
    for (Index e = begin; e < end; ++e) {
      const double term = largest(e, sign);
      if (std::isfinite(term)) sum += term;
      if (!std::isfinite(term) && std::exchange(open, e) >= 0) return;
    }
    for (Index e = open < 0 ? begin : open; e < (open < 0 ? end : open + 1); ++e) {
      const double a = sign * values_[e],
                   bound = (limit - sum + (open < 0 ? largest(e, sign) : 0)) / a;
      const Index j = pattern_->columns[e];
      if (a > 0 && bound > low[j]) low[j] = std::min(bound, high[j]);
      if (a < 0 && bound < high[j]) high[j] = std::max(bound, low[j]);
    }
  };
  for (int round = 0; round < kRounds; ++round) {
    for (Index begin = rows_begin_, end = begin; begin < rows_end_; begin = end) {
      const Index i = pattern_->rows[begin];
      while (end < rows_end_ && pattern_->rows[end] == i) ++end;
      if (std::isfinite(lower[i])) tighten(begin, end, 1, lower[i]);
      if (std::isfinite(upper[i])) tighten(begin, end, -1, -upper[i]);
    }
  }
  least = observed_offsets_.array().isNaN().select(-HUGE_VAL, observed_offsets_);
  most = observed_offsets_.array().isNaN().select(HUGE_VAL, observed_offsets_);
  for (Index e = rows_end_; e < offsets_begin_; ++e) {
    least[pattern_->rows[e] - pattern_->order] -= largest(e, -1);
    most[pattern_->rows[e] - pattern_->order] += largest(e, 1);
  }
}

Qp ProgramSystem::qp() const {
  const Index n = pattern_->variable_count;
  Triplets G, normals;
  for (Index e = 0; e < rows_end_; ++e) {
    const Index i = pattern_->rows[e], j = pattern_->columns[e];
    if (values_[e] == 0) continue;
    if (i >= n) normals.emplace_back(j, i - n, values_[e]);
    if (i < n) G.emplace_back(i, j, values_[e]);
    if (i < n && i != j) G.emplace_back(j, i, values_[e]);
  }
  return {sparse_matrix(n, n, G), sparse_matrix(n, pattern_->order - n, normals), cost, lower,
          upper};
}

Vector ProgramSystem::primal_dual(VectorView y, VectorView u) const {
  Vector z(programs_.terms.sizes.one() + 1);
  z << y + programs_.origin, -u, Vector::Zero(programs_.terms.sizes.observed), 1;
  return z;
}

template <typename Visit>
void ProgramSystem::for_each_slope(const Visit& visit) const {
  const Terms& terms = programs_.terms;
  for (const Index t : programs_.learned_terms) {
    const Index i = terms.rows[t], j = terms.columns[t], learned = terms.coefficients[t] - 1;
    visit(learned, i, j, terms.value(t, k_));
    if (i != j) visit(learned, j, i, terms.value(t, k_));
  }
}

Vector ProgramSystem::jacobian_product(VectorView y, VectorView u, const Vector& change) const {
  const Vector z = primal_dual(y, u);
  Vector moved = Vector::Zero(z.size());
  for_each_slope([&](Index learned, Index i, Index j, double slope) {
    moved[i] += slope * change[learned] * z[j];
  });
  factor_.solve(moved.head(pattern_->order));
  return moved.segment(pattern_->order, observed_offsets_.size()) -
         observed_change(moved.head(y.size()));
}

void ProgramSystem::add_transposed_product(VectorView y, VectorView u, const Vector& by_observed,
                                           Vector& out) const {
  const Index order = pattern_->order;
  const Vector z = primal_dual(y, u);
  Vector adjoint = Vector::Zero(z.size());
  for (Index e = rows_end_; e < offsets_begin_; ++e)
    adjoint[pattern_->columns[e]] -= values_[e] * by_observed[pattern_->rows[e] - order];
  factor_.solve(adjoint.head(order));
  adjoint.segment(order, by_observed.size()) = by_observed;
  for_each_slope([&](Index learned, Index i, Index j, double slope) {
    out[learned] += slope * adjoint[i] * z[j];
  });
}

Matrix ProgramSystem::jacobian(VectorView y, VectorView u) const {
  const Index order = pattern_->order, observed_count = observed_offsets_.size();
  const Vector z = primal_dual(y, u);
  Matrix changes = Matrix::Zero(z.size(), programs_.terms.base.size());
  for_each_slope(
      [&](Index learned, Index i, Index j, double slope) { changes(i, learned) += slope * z[j]; });
  Matrix found = changes.middleRows(order, observed_count);
  if (observed_count < changes.cols()) {
    Matrix adjoints = Matrix::Zero(order, observed_count);
    for (Index e = rows_end_; e < offsets_begin_; ++e)
      adjoints(pattern_->columns[e], pattern_->rows[e] - order) = values_[e];
    for (Index s = 0; s < observed_count; ++s) factor_.solve(adjoints.col(s));
    lapack::gemm(lapack::Op::kTransposed, lapack::Op::kPlain, -1, adjoints, changes.topRows(order),
                 1, found);
    return found;
  }
  for (Index c = 0; c < changes.cols(); ++c) {
    factor_.solve(changes.col(c).head(order));
    add_rows(rows_end_, offsets_begin_, -changes.col(c).head(y.size()), order, found.col(c));
  }
  return found;
}

}  // namespace iqp
