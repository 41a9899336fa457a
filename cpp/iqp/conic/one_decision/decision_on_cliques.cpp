#include "iqp/conic/one_decision/decision_on_cliques.hpp"

namespace iqp {

DecisionOnCliques::DecisionOnCliques(const ParameterMap& map, const Vector& theta0,
                                     const Problem& problem, const Settings& settings,
                                     const Stopwatch& clock, CliqueBarrier& cliques)
    : OneDecision(map, theta0, problem, settings, clock, &cliques, map.gradient_map(problem.x0)),
      cliques_(cliques) {
  const Index pairs = cliques.unknowns(), n = problem.x0.size(), p = constraints_.rows->count();
  const Index order = pairs + n + p;
  Triplets entries;
  for_each_entry(cliques.coupling(),
                 [&](Index i, Index j, double value) { entries.emplace_back(i, j, value); });
  for_each_entry(gradients_, [&](Index i, Index j, double value) {
    entries.emplace_back(pairs + i, j, -value);
  });
  stacked_ = sparse_matrix(order, map.count(), std::exchange(entries, {}));

  const SparseMatrix normals = problem.rows.sparse_part(n, true);
  for_each_entry(normals, [&](Index i, Index row, double value) {
    entries.emplace_back(pairs + i, pairs + n + row, value);
    entries.emplace_back(pairs + n + row, pairs + i, value);
  });
  for (Index i = 0; i < order; ++i) entries.emplace_back(i, i, 0);
  const SparseMatrix constants =
      stacked_ * SparseMatrix(stacked_.transpose()) + sparse_matrix(order, order, entries);
  SparseMatrix hessian = cliques.hessian_pattern();
  hessian.conservativeResize(order, order);
  const SparseMatrix whole = constants + hessian;
  pattern_.emplace(whole, ordering_.emplace(whole, LdlPattern::kMostEntries, p));

  for_each_entry(constants, [&](Index i, Index j, double value) {
    if (i >= j) constants_in_slots_.emplace_back(pattern_->slot(i, j), value);
  });
  cliques.for_each_hessian_entry<double>(
      [&](Index i, Index j, double) { hessian_slots_.push_back(pattern_->slot(i, j)); });
}

template <typename Scalar>
Index DecisionOnCliques::assemble_and_factor(Eigen::VectorX<Scalar>& values) const {
  constexpr double kRowRidge = 100;  // dependent rows need more
  const Index pairs = cliques_.unknowns(), n = z_.size(), p = dual_diagonal_.size();
  values.setZero(pattern_->size());
  for (const auto& [slot, value] : constants_in_slots_) values[slot] = value;
  cliques_.for_each_hessian_entry<Scalar>(
      [&, slot = hessian_slots_.data()](Index, Index, Scalar value) mutable {
        values[*slot++] += value;
      });
  const auto pivot = [&](Index i) -> Scalar& { return values[pattern_->pivot_slot(i)]; };
  Vector weights(n), schur(p);
  for (Index i = 0; i < n; ++i) weights[i] = 1 / double(pivot(pairs + i) += z_diagonal_[i]);
  constraints_.rows->schur_diagonal(weights, schur);
  const Scalar share = ridge_ * std::numeric_limits<Scalar>::epsilon();
  for (Index i = 0; i < pairs + n; ++i) pivot(i) *= 1 + share;
  for (Index i = 0; i < p; ++i)
    pivot(pairs + n + i) = -dual_diagonal_[i] - kRowRidge * share * schur[i];
  return pattern_->factor(values)[0];
}

// Y is not determined on the fill, so H has eigenvalues below its own rounding there, and rows may
// be dependent. A ridge handles both, and refinement removes its effect.
void DecisionOnCliques::factor_system(const Vector& z_diagonal) {
  constexpr double kMostRidge = 1e10;
  z_diagonal_ = z_diagonal;
  for (ridge_ = std::max(ridge_ / 10, 1.0); ridge_ <= kMostRidge; ridge_ *= 10) {
    clock_.require();
    const Index negatives =
        is_extended_ ? assemble_and_factor(extended_) : assemble_and_factor(factor_);
    if (negatives == dual_diagonal_.size()) return;
  }
  throw LostDefiniteness();
}

// H grows as the gap closes, until its rounding swamps the rest of the system.
bool DecisionOnCliques::raise_precision() {
  constexpr double kSlowdown = 5;
  if (is_extended_ || sizeof(long double) == sizeof(double)) return false;
  clock_.require(kSlowdown * ordering_->seconds());
  is_extended_ = true;
  factor_.resize(0);
  factor_system(z_diagonal_);
  return true;
}

int DecisionOnCliques::solve(Parts& parts, double) {
  const Index m = map_.count(), pairs = cliques_.unknowns();
  Vector unknowns(pattern_->order());
  unknowns << parts.theta.tail(pairs), parts.z, parts.u;
  unknowns -= sparse_product(stacked_, parts.theta.head(m));
  if (is_extended_) {
    Eigen::VectorX<long double> precise = unknowns.cast<long double>();
    pattern_->solve(extended_, precise);
    unknowns = precise.cast<double>();
  } else {
    pattern_->solve(factor_, unknowns);
  }
  parts.theta.head(m) += sparse_transposed_product(stacked_, unknowns);
  parts.theta.tail(pairs) = unknowns.head(pairs);
  parts.z = unknowns.segment(pairs, parts.z.size());
  parts.u = unknowns.tail(parts.u.size());
  return 1;
}

}  // namespace iqp
