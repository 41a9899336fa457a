#include "iqp/forward/programs.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {

Vector Terms::coefficients_at(const Vector& learned) const {
  Vector found(1 + base.size());
  found << 1, learned - base;
  return found;
}

Programs::Programs(Terms all_terms, Vector y_origin)
    : terms(std::move(all_terms)), origin(std::move(y_origin)), entries(terms.count()) {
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
                                         index_vector(keys) - rows * order, terms.cones);
  std::vector<Index> numbers, from, to;
  for (const Index t : positions(terms.coefficients.array() > 0)) {
    const Index i = terms.rows[t], j = terms.columns[t];
    // z is zero where a row is observed.
    if (!terms.is_offset(t)) numbers.push_back(t), to.push_back(i), from.push_back(j);
    if (i != j && (i < terms.sizes.system() || terms.is_offset(t)))
      numbers.push_back(t), to.push_back(j), from.push_back(i);
  }
  jacobian_terms = index_vector(numbers);
  jacobian_rows = index_vector(to);
  jacobian_columns = index_vector(from);
}

ProgramSystem::ProgramSystem(const Programs& programs, const Vector& learned, Index lane_count)
    : SparseSystem(programs.pattern, lane_count, programs.terms.cones),
      programs_(programs),
      coefficients_(programs.terms.coefficients_at(learned)),
      rows_begin_(pattern_->first_entry(pattern_->variable_count)),
      rows_end_(pattern_->first_entry(pattern_->order)),
      offsets_begin_(pattern_->first_entry(programs.terms.sizes.one())),
      shared_(Vector::Zero(pattern_->rows.size())) {
  const Terms& terms = programs.terms;
  for (Index t = terms.varying.rows(); t < terms.count(); ++t)
    shared_[programs.entries[t]] += terms.value(t, 0) * coefficients_[terms.coefficients[t]];
  by_lane(values_, lanes).rowwise() = shared_.transpose();
  lower.setConstant(terms.sizes.system() * lanes, -HUGE_VAL);
  upper.setConstant(terms.sizes.system() * lanes, HUGE_VAL);
}

void ProgramSystem::load(const IndexVector& decisions) {
  const Terms& terms = programs_.terms;
  const Index n = terms.sizes.variables * lanes, m = terms.sizes.rows * lanes,
              equalities = terms.sizes.equalities * lanes;
  auto values = by_lane(values_, lanes);
  const Vector varying = interleaved(terms.varying, decisions, lanes);
  for (const Index e : programs_.entries.head(terms.varying.rows()))
    values.col(e).setConstant(shared_[e]);
  for (Index t = 0; t < terms.varying.rows(); ++t) {
    values.col(programs_.entries[t]) +=
        varying.segment(t * lanes, lanes) * coefficients_[terms.coefficients[t]];
  }

  Vector offsets = Vector::Zero(terms.sizes.one() * lanes);
  for (Index e = offsets_begin_; e < values.cols(); ++e)
    offsets.segment(pattern_->columns[e] * lanes, lanes) = values.col(e);
  const Vector origin = interleaved(programs_.origin, IndexVector::Zero(1), lanes);
  add_rows(0, origin, offsets);
  add_transposed_rows(0, 1, origin, offsets);
  cost = offsets.head(n);
  lower.tail(m) = -offsets.segment(n, m);
  apex = lower.tail(row_count(cones) * lanes);
  lower.tail(apex.size()).setConstant(-HUGE_VAL);
  upper.segment(n, equalities) = lower.segment(n, equalities);
  observed_offsets_ = offsets.tail(offsets.size() - n - m);
}

Vector ProgramSystem::observed(const Vector& y, const Vector& u) const {
  return observed_offsets_ + observed_change(y, u);
}

Vector ProgramSystem::observed_change(const Vector& y_step, const Vector& u_step) const {
  Vector z = -u_step, found = Vector::Zero(observed_offsets_.size());
  z.head(y_step.size()) = y_step;
  add_rows(pattern_->order, z, found);
  return found;
}

Vector ProgramSystem::response(Vector change) const {
  solve_factored(change);
  Vector found = -change.tail(observed_offsets_.size());
  add_rows(pattern_->order, change.head(lower.size()), found);
  return -found;
}

Vector ProgramSystem::adjoint_response(Vector by_cell) const {
  Vector adjoint(condition_count() * lanes);
  adjoint << Vector::Zero(lower.size()), by_cell;
  add_transposed_rows(pattern_->order, -1, by_cell, adjoint);
  solve_factored(adjoint);
  return adjoint;
}

void ProgramSystem::observed_bounds(VectorRef least, VectorRef most) const {
  constexpr int kRounds = 3;  // enough to pass through the variables that abs and max add
  // The bounds on (y, −u).
  Vector low = Vector::Constant(pattern_->order, -HUGE_VAL), high = -low;
  const Index first_inequality = pattern_->variable_count + programs_.terms.sizes.equalities;
  high.segment(first_inequality, programs_.terms.first_cone_row() - first_inequality).setZero();
  // The upper bound of sign times an entry's term. It is infinite for NaN, and zero on the
  // diagonal.
  const auto largest = [&](Index e, double sign) {
    const double a = sign * values_[e];
    const Index j = pattern_->columns[e];
    return a == 0 ? 0 : a > 0 ? a * high[j] : a < 0 ? a * low[j] : HUGE_VAL;
  };
  // Tightens the bounds by sign·(row) ≥ limit.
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
  return {sparse_matrix(n, n, G),
          sparse_matrix(n, pattern_->order - n, normals),
          cost,
          lower,
          upper,
          cones,
          apex};
}

ForwardProblems forward_problems(std::shared_ptr<const Programs> programs, const Vector& learned) {
  const Terms::Sizes& sizes = programs->terms.sizes;
  const auto make_system = [=](Index lanes) {
    return std::make_unique<ProgramSystem>(*programs, learned, lanes);
  };
  return {sizes.variables, sizes.rows, sizes.observed, false, programs->pattern->suits_lanes(),
          make_system};
}

}  // namespace iqp
