#include "iqp/forward/sparse_system.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

SparseSystem::SparseSystem(const Programs& programs, const Vector& coefficients)
    : programs_(programs),
      coefficients_(coefficients),
      rows_begin_(programs.first_entry(programs.sizes.variables)),
      seen_begin_(programs.first_entry(programs.sizes.system())),
      one_begin_(programs.first_entry(programs.sizes.one())),
      shared_(Vector::Zero(programs.rows.size())),
      matrix_(programs.pattern),
      factor_(*programs.ordering) {
  const Programs::Terms& terms = programs.terms;
  for (Index t = terms.own.rows(); t < terms.entries.size(); ++t) {
    shared_[terms.entries[t]] +=
        terms.shared[t - terms.own.rows()] * coefficients[terms.coefficients[t]];
  }
  lower.setConstant(programs.sizes.system(), -HUGE_VAL);
  upper.setConstant(programs.sizes.system(), HUGE_VAL);
}

void SparseSystem::load(Index k) {
  const auto& [n, equalities, m, seen_count] = programs_.sizes;
  const Programs::Terms& terms = programs_.terms;
  k_ = k;
  values_ = shared_;
  for (Index t = 0; t < terms.own.rows(); ++t)
    values_[terms.entries[t]] += terms.own(t, k) * coefficients_[terms.coefficients[t]];
  for (Index e = 0; e < seen_begin_; ++e) matrix_.valuePtr()[programs_.slots[e]] = values_[e];

  Vector offsets = Vector::Zero(programs_.sizes.one());
  for (Index e = one_begin_; e < values_.size(); ++e) offsets[programs_.columns[e]] = values_[e];
  add_forces(programs_.origin, Vector::Zero(m), offsets.head(n));
  add_rows(rows_begin_, one_begin_, programs_.origin, 0, offsets);
  cost = offsets.head(n);
  lower.tail(m) = -offsets.segment(n, m);
  upper.segment(n, equalities) = lower.segment(n, equalities);
  seen_offsets_ = offsets.tail(seen_count);
}

void SparseSystem::add_rows(Index begin, Index end, VectorView y, Index first,
                            VectorRef out) const {
  for (Index e = begin; e < end;) {
    const Index row = programs_.rows[e];
    double sum = 0;
    for (; e < end && programs_.rows[e] == row; ++e) {
      if (programs_.columns[e] < y.size()) sum += values_[e] * y[programs_.columns[e]];
    }
    out[row - first] += sum;
  }
}

void SparseSystem::row_values(VectorView y, VectorRef out) const {
  out.setZero();
  add_rows(rows_begin_, seen_begin_, y, y.size(), out);
}

void SparseSystem::add_forces(VectorView y, VectorView u, VectorRef out) const {
  add_rows(0, rows_begin_, y, 0, out);
  for (Index e = 0; e < seen_begin_; ++e) {
    const Index i = programs_.rows[e], j = programs_.columns[e];
    if (i != j) out[j] += values_[e] * (i < y.size() ? y[i] : -u[i - y.size()]);
  }
}

// The factor does not pivot, so proximal terms keep the matrix quasi-definite. They change the step
// and not the answer.
bool SparseSystem::factor(const Vector& weights) {
  const Index n = programs_.sizes.variables;
  for (const double proximal : {1e-9, 1e-7, 1e-5}) {
    for (Index e = 0; e < seen_begin_; ++e) {
      const Index i = programs_.rows[e];
      if (i != programs_.columns[e]) continue;
      matrix_.valuePtr()[programs_.slots[e]] =
          i < n ? values_[e] + proximal : -std::max(1 / weights[i], proximal);
    }
    if (factor_.refactor(matrix_) == programs_.sizes.rows) return true;
  }
  return false;
}

void SparseSystem::solve(Vector& top, Vector& targets) const {
  const Index n = top.size();
  targets.head(n) = top;
  factor_.solve(targets);
  top = targets.head(n);
  targets = -targets;
  targets.head(n).setZero();
}

Vector SparseSystem::seen(VectorView y) const {
  Vector found = seen_offsets_;
  add_rows(seen_begin_, one_begin_, y, programs_.sizes.system(), found);
  return found;
}

// With z = (y, −u, 0, 1), a change in M moves (y, −u) by −K⁻¹·dM·z, for the system's matrix K.
Matrix SparseSystem::jacobian(VectorView y, VectorView u) const {
  const Programs::Terms& terms = programs_.terms;
  const Index size = programs_.sizes.system(), seen_count = programs_.sizes.seen;
  Vector z(size + seen_count + 1);
  z << y + programs_.origin, -u, Vector::Zero(seen_count), 1;
  Matrix changes = Matrix::Zero(z.size(), coefficients_.size());
  for (Index t = 0; t < terms.entries.size(); ++t) {
    if (terms.coefficients[t] == 0) continue;  // the first coefficient is one
    const Index i = programs_.rows[terms.entries[t]], j = programs_.columns[terms.entries[t]];
    const double value =
        t < terms.own.rows() ? terms.own(t, k_) : terms.shared[t - terms.own.rows()];
    changes(i, terms.coefficients[t]) += value * z[j];
    if (i != j) changes(j, terms.coefficients[t]) += value * z[i];
  }
  Matrix found = changes.middleRows(size, seen_count);
  if (seen_count < changes.cols()) {
    Matrix adjoints = Matrix::Zero(size, seen_count);
    for (Index e = seen_begin_; e < one_begin_; ++e)
      adjoints(programs_.columns[e], programs_.rows[e] - size) = values_[e];
    for (Index s = 0; s < seen_count; ++s) factor_.solve(adjoints.col(s));
    lapack::gemm(lapack::Op::kTransposed, lapack::Op::kPlain, -1, adjoints, changes.topRows(size),
                 1, found);
    return found;
  }
  for (Index c = 1; c < changes.cols(); ++c) {
    factor_.solve(changes.col(c).head(size));
    add_rows(seen_begin_, one_begin_, -changes.col(c).head(y.size()), size, found.col(c));
  }
  return found;
}

Matrix seen_of(const Programs& programs, const Vector& coefficients, const PathPoints& path) {
  SparseSystem system(programs, coefficients);
  Matrix seen(programs.sizes.seen, programs.count());
  for (Index k = 0; k < seen.cols(); ++k) {
    system.load(k);
    seen.col(k) = system.seen(path.points.col(k));
  }
  return seen;
}

std::pair<Matrix, Vector> solve_programs(const Programs& programs, const Vector& coefficients,
                                         int threads) {
  PathPoints path(programs.sizes.variables, programs.sizes.rows, programs.count());
  Vector errors = follow_all([&] { return std::make_unique<SparseSystem>(programs, coefficients); },
                             0, false, HUGE_VAL, {threads}, path);
  // The path's errors are relative to y, which grows without end along a ray.
  errors.array() *= 1 + path.points.cwiseAbs().colwise().maxCoeff().transpose().array();
  return {seen_of(programs, coefficients, path), std::move(errors)};
}

}  // namespace iqp
