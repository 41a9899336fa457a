#include "iqp/estimator/models/program_map.hpp"

#include <cmath>

#include "iqp/estimator/least_squares/sparse_linearization.hpp"
#include "iqp/estimator/models/program_starts.hpp"

namespace iqp {
namespace {

// The entries of dM·z for each learned value, as ProgramSystem has it.
Vector slope_entries(const Programs& programs, const IndexVector& decisions,
                     const FactoredBatch& batch) {
  const Terms& terms = programs.terms;
  const Index lanes = batch.system->lanes, rows = terms.sizes.rows * lanes;
  Vector z((terms.sizes.one() + 1) * lanes), entries(programs.jacobian_terms.size() * lanes);
  z << batch.point + interleaved(programs.origin, IndexVector::Zero(1), lanes),
      -batch.multipliers.tail(rows), Vector::Zero(terms.sizes.observed * lanes),
      Vector::Ones(lanes);
  for (Index e = 0; e < programs.jacobian_terms.size(); ++e) {
    for (Index l = 0; l < lanes; ++l) {
      entries[e * lanes + l] =
          terms.value(programs.jacobian_terms[e], decisions[std::min(l, decisions.size() - 1)]) *
          z[programs.jacobian_columns[e] * lanes + l];
    }
  }
  return entries;
}

// For each learned value, the first variable or row that it enters, and the observed entry that is
// a function of just that, or −1. Values that share a place, such as a variable's curvature and its
// cost, are hard to tell apart. Two variables that an equality ties together count as one.
std::pair<IndexVector, IndexVector> first_places(const Terms& terms) {
  const Terms::Sizes& sizes = terms.sizes;
  std::vector<std::vector<Index>> columns(sizes.one() + 1);
  IndexVector places = IndexVector::Constant(terms.base.size(), sizes.one());
  for (Index t = 0; t < terms.count(); ++t) {
    const Index learned = terms.coefficients[t] - 1;
    columns[terms.rows[t]].push_back(terms.columns[t]);
    if (learned >= 0) places[learned] = std::min(places[learned], terms.columns[t]);
  }
  IndexVector first = IndexVector::LinSpaced(sizes.one() + 1, 0, sizes.one()),
              observers = IndexVector::Constant(first.size(), -1);
  for (Index i = 0; i < sizes.equalities; ++i) {
    if (const auto& row = columns[sizes.variables + i]; row.size() == 2)
      first[row[0]] = first[row[1]] = std::min(first[row[0]], first[row[1]]);
  }
  for (Index s = 0; s < sizes.observed; ++s) {
    if (const auto& row = columns[sizes.system() + s]; row.size() == 1)
      observers[first[row[0]]] = s;
  }
  places = first(places).eval();
  return {places, observers(places)};
}

// A probe that is far from the natural sizes loses digits, or holds elsewhere, and is repeated.
ProgramData probed(const Tabulator& tabulator, const LearnedEntries& entries,
                   const ObservedSizes& observed) {
  const Vector stated = entries.stated_sizes();
  Vector sizes = stated.array().isNaN().select(1, stated);
  ProgramData data{false, {}, entries, {}, {}, {}};
  for (int probe = 0; probe < 3; ++probe) {
    std::tie(data.terms, data.is_affine) = tabulator.probe(sizes);
    data.scaling = {data.terms, observed, stated, data.is_affine};
    Vector next = data.scaling.natural_sizes();
    if (!data.is_affine) next = stated.array().isNaN().select(next, stated);
    const double ratio = next.cwiseQuotient(sizes).cwiseMax(sizes.cwiseQuotient(next)).maxCoeff();
    if (ratio < (data.is_affine ? kFarRatio : std::sqrt(kFarRatio))) break;
    sizes = next;
  }
  data.observed_means = observed.means.cwiseQuotient(data.scaling.observed_units());
  data.terms = data.scaling.scaled(std::move(data.terms));
  data.origin =
      mean_decision(data.terms, {entries, data.scaling.natural_sizes()}, data.observed_means);
  return data;
}

}  // namespace

ProgramMap::ProgramMap(Tabulator tabulator, ProgramData data)
    : tabulator_(std::move(tabulator)),
      is_affine_(data.is_affine),
      scaling_(std::move(data.scaling)),
      parametrization_(data.entries, scaling_.natural_sizes()),
      observed_means_(std::move(data.observed_means)),
      programs_(std::make_shared<Programs>(std::move(data.terms), std::move(data.origin))) {
  prepare_products();
}

ProgramMap::ProgramMap(const Tabulator& tabulator, const LearnedEntries& entries,
                       const ObservedSizes& observed)
    : ProgramMap(tabulator, probed(tabulator, entries, observed)) {}

void ProgramMap::write_share(Index first, Index decision_count, Writer& out) const {
  ProgramData share{is_affine_,       scaling_,          parametrization_.entries(),
                    programs_->terms, programs_->origin, observed_means_};
  share.terms.varying = programs_->terms.varying.middleCols(first, decision_count);
  out(MapKind::kProgram, share);
}

void ProgramMap::prepare_products() {
  if (!is_affine_) return;
  const Index solves = std::min(count(), observed_units().size());
  const Terms& terms = programs_->terms;
  auto [places, rows] = first_places(terms);
  const bool is_separable = 2 * (rows.array() >= 0).count() > count();
  is_matrix_free_ =
      count() > kMostDense || solves > (is_separable ? kMostIfSeparable : kMostSolves);
  curvatures_.setZero(count());
  for (const Index t : positions(terms.coefficients.array() > 0)) {
    const Index j = terms.coefficients[t] - 1;
    if (terms.rows[t] == terms.columns[t] && rows[j] >= 0 &&
        parametrization_.entries().definiteness[j] == 0)
      curvatures_[j] = parametrization_.entries().signs[j] * terms.value(t, 0) *
                       parametrization_.natural_sizes()[j];
  }
  if (is_separable || is_matrix_free_) cell_rows_ = std::move(rows);
  blocks_ = blocks_by_key(places, kMostInBlock);
}

// A block's one logarithm is taken for a curvature, and the other values for costs.
Vector ProgramMap::curved_step(Vector step, const Vector& shares) const {
  for (const Index j : positions(cell_rows_.array() >= 0)) step[j] *= shares[cell_rows_[j]];
  const Mask is_log = is_logarithm();
  for (Index b = 0; cell_rows_.size() > 0 && b < blocks_->block_count(); ++b) {
    Index logs = 0, curvature = 0;
    for (Index k = 0; k < blocks_->order(b); ++k) {
      if (is_log[blocks_->variable(b, k)] && logs++ == 0) curvature = blocks_->variable(b, k);
    }
    if (logs != 1 || blocks_->order(b) == 1) continue;
    const ReciprocalStep straight(step[curvature]);
    for (Index k = 0; k < blocks_->order(b); ++k)
      step[blocks_->variable(b, k)] *= straight.share * std::exp(straight.log_change);
    step[curvature] = straight.log_change;
  }
  return is_log.select(step.cwiseMax(-kLongestLog).cwiseMin(kLongestLog), step);
}

Vector ProgramMap::least_theta(const Vector&, const Vector& curvatures) const {
  Vector least = Vector::Constant(count(), -HUGE_VAL);
  for (Index j = 0; j < cell_rows_.size(); ++j) {
    if (curvatures_[j] > 0) least[j] = std::log(curvatures[cell_rows_[j]] / curvatures_[j]);
  }
  return least;
}

Vector ProgramMap::tightened(const Vector& theta, const IndexVector& decisions,
                             const Resources& resources) const {
  const Terms& terms = programs_->terms;
  const Index n = terms.sizes.variables;
  const IndexVector on_bounds =
      positions(terms.coefficients.array() > 0 && terms.rows.array() == terms.sizes.one() &&
                terms.columns.array() >= n + terms.sizes.equalities &&
                terms.columns.array() < terms.first_cone_row());
  if (!is_affine_ || on_bounds.size() == 0) return theta;
  const ForwardProblems forward = *problems(theta);
  PathPoints path = forward.cold_start(decisions);
  Matrix no_cells;
  if (!forward.solve(kTrialMu, true, resources, path, no_cells).all()) return theta;

  // How far each value may fall and rise before one of its rows comes near a decision.
  Vector fall = Vector::Constant(count(), HUGE_VAL), rise = fall, slacks(terms.sizes.rows);
  const auto system = forward.make_system(1);
  for (Index k = 0; k < decisions.size(); ++k) {
    system->load(decisions.segment(k, 1));
    system->row_values(path.points.col(k), slacks);
    slacks -= system->lower.tail(slacks.size());
    for (const Index t : on_bounds) {
      const double slope = terms.value(t, decisions[k]);
      double& room = (slope > 0 ? fall : rise)[terms.coefficients[t] - 1];
      room = std::min(room, std::max(slacks[terms.columns[t] - n] - kBoundMargin, 0.0) /
                                (std::abs(slope) + kTinyDivisor));
    }
  }
  const Vector change = rise.array().isInf().select(fall.array().isInf().select(0, -fall),
                                                    fall.array().isInf().select(rise, 0));
  return (change.array() != 0)
      .select(parametrization_.theta(parametrization_.values(theta) + change), theta);
}

std::optional<Penalty> ProgramMap::penalty(const Vector& theta) const {
  const LearnedEntries& entries = parametrization_.entries();
  const Vector weights = entries.deviations.cwiseInverse();
  if (weights.isZero(0)) return std::nullopt;
  const auto slopes =
      std::make_shared<SparseMatrix>(weights.asDiagonal() * parametrization_.slopes(theta));
  const Vector distances = parametrization_.values(theta) - entries.stated;
  return Penalty{
      (weights.array() > 0).select(weights.cwiseProduct(distances), 0),
      [slopes](const Vector& step) { return sparse_product(*slopes, step); },
      [slopes](const Vector& residuals) { return sparse_transposed_product(*slopes, residuals); }};
}

CellBounds ProgramMap::cell_bounds() const {
  const Index decisions = programs_->terms.decision_count();
  CellBounds limits{Matrix(observed_units().size(), decisions),
                    Matrix(observed_units().size(), decisions)};
  ProgramSystem system(*programs_, Vector::Constant(count(), NAN), 1);
  for (Index k = 0; k < decisions; ++k) {
    system.load(IndexVector::Constant(1, k));
    system.observed_bounds(limits.lower.col(k), limits.upper.col(k));
  }
  return limits;
}

// Unless the model is affine, its terms have the slopes in θ, and not in the values.
std::shared_ptr<const Programs> ProgramMap::programs_at(const Vector& theta,
                                                        bool needs_slopes) const {
  if (is_affine_) return programs_;
  const Vector values = parametrization_.values(theta);
  Matrix moved(count(), needs_slopes ? count() : 0);
  for (Index j = 0; j < moved.cols(); ++j)
    moved.col(j) = parametrization_.values(theta + kDifferenceStep * Vector::Unit(count(), j));
  auto terms = tabulator_.expand(values, moved, kDifferenceStep);
  if (!terms) return nullptr;
  return std::make_shared<Programs>(scaling_.scaled(std::move(*terms)), programs_->origin);
}

std::optional<ForwardProblems> ProgramMap::problems(const Vector& theta) const {
  const Vector values = parametrization_.values(theta);
  const auto programs = values.allFinite() ? programs_at(theta, false) : nullptr;
  if (!programs) return std::nullopt;
  return forward_problems(programs, values);
}

std::unique_ptr<Linearization> ProgramMap::linearize(LinearizationPoint at, bool is_whole) const {
  const auto programs = programs_at(at.theta, true);
  if (!programs) throw LostDefiniteness();
  const auto slopes = std::make_shared<SparseMatrix>(parametrization_.slopes(at.theta));
  if (!is_affine_) slopes->setIdentity();
  Perturbation perturbation{
      count(),
      programs->jacobian_rows,
      programs->terms.coefficients(programs->jacobian_terms).array() - 1,
      [programs, &all = at.path.decisions](const FactoredBatch& batch) {
        return slope_entries(*programs, all(batch.columns), batch);
      },
      [slopes](const Vector& step) { return sparse_product(*slopes, step); },
      [slopes](const Vector& by_value) { return sparse_transposed_product(*slopes, by_value); }};
  return linearize_sparse(std::move(perturbation), is_whole ? nullptr : blocks(), std::move(at));
}

}  // namespace iqp
