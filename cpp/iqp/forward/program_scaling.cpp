#include "iqp/forward/program_scaling.hpp"

#include <cmath>
#include <map>

#include "iqp/forward/equilibration.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {
namespace {

// A standard deviation this far below the sizes beside it may be a solver's rounding error.
constexpr double kLeastDeviation = 1e-5;

// Returns for each entry the root mean square of the standard deviations in its expression, if its
// own is near enough to be in the same unit, and otherwise its own.
Vector pooled_deviations(const ObservedSizes& observed) {
  constexpr double kSameUnit = 300;
  Vector pooled = observed.deviations;
  for (Index first = 0, size; first < pooled.size(); first += size) {
    size = (observed.expressions.array() == observed.expressions[first]).count();
    auto part = pooled.segment(first, size).array();
    const double rms = std::sqrt(part.square().mean());
    part = (kSameUnit * part > rms).select(rms, part);
  }
  return pooled;
}

// Returns the standard deviations, pooled for few decisions, and NaN where they may be rounding.
Vector reliable_deviations(const ObservedSizes& observed) {
  constexpr Index kFewDecisions = 10;
  const Vector deviations =
      observed.decision_count < kFewDecisions ? pooled_deviations(observed) : observed.deviations;
  std::map<Index, double> largest;
  for (Index s = 0; s < deviations.size(); ++s)
    largest[observed.expressions[s]] = std::max(largest[observed.expressions[s]], deviations[s]);
  Vector trusted = deviations;
  for (Index s = 0; s < trusted.size(); ++s) {
    const double beside = std::max(std::abs(observed.means[s]), largest[observed.expressions[s]]);
    if (!(trusted[s] > kLeastDeviation * beside)) trusted[s] = NAN;
  }
  return trusted;
}

struct TypicalSize {
  double size;
  bool is_constant_offset;
};

// A cost or a bound counts by how much it varies, since that is what moves the decisions.
TypicalSize typical_size(const Terms& terms, Index t) {
  constexpr double kConstantShare = 1e-12;
  const bool is_offset = terms.is_offset(t) && terms.coefficients[t] == 0;
  const double first = std::abs(terms.value(t, 0));
  if (t >= terms.varying.rows()) return {first, is_offset};
  std::vector<double> values(terms.varying.row(t).begin(), terms.varying.row(t).end()), deviations;
  const double center = is_offset ? quantile(values, 0.5) : 0;
  for (const double value : values) {
    if (std::abs(value - center) > kConstantShare * std::abs(center))
      deviations.push_back(std::abs(value - center));
  }
  if (deviations.empty()) return {first, is_offset};
  return {quantile(std::move(deviations), kLowerMedian), false};
}

using Factors = std::vector<LogBalance::Factor>;

// For each term without a coefficient, the learned values of which it is about a power, with their
// exponents.
std::vector<Factors> power_laws(const Terms& terms) {
  constexpr double kLeastExponent = 0.3, kMostExponent = 4;
  std::map<std::pair<Index, Index>, Index> constant_at;
  for (Index t = 0; t < terms.count(); ++t) {
    if (terms.coefficients[t] == 0) constant_at[{terms.rows[t], terms.columns[t]}] = t;
  }
  std::vector<Factors> laws(terms.count());
  for (Index t = 0; t < terms.count(); ++t) {
    const auto constant = constant_at.find({terms.rows[t], terms.columns[t]});
    const Index learned = terms.coefficients[t] - 1;
    if (learned < 0 || constant == constant_at.end()) continue;
    double product = 0, square = 0;
    for (Index k = 0; k < terms.decision_count(); ++k) {
      product += terms.value(t, k) * terms.value(constant->second, k);
      square += std::pow(terms.value(constant->second, k), 2);
    }
    const double exponent = terms.base[learned] * product / square;
    if (kLeastExponent < std::abs(exponent) && std::abs(exponent) < kMostExponent)
      laws[constant->second].push_back({learned, exponent});
  }
  return laws;
}

}  // namespace

// The balance has the scales of the system, then that of the objective, then the learned values'.
ProgramScaling::ProgramScaling(const Terms& terms, const ObservedSizes& observed,
                               const Vector& stated_sizes, bool is_affine) {
  // A learned value's stated size may be far from its true one, but a linearisation holds only
  // there.
  constexpr double kObservedWeight = 10, kStatedWeight = 0.01, kUnstatedWeight = 1e-5,
                   kBaseWeight = 1e3;
  const auto& [n, equalities, m, observed_count] = terms.sizes;
  const Index order = n + m, first_learned = order + 1, learned_count = stated_sizes.size();
  const Vector trusted = reliable_deviations(observed);
  scales_.setOnes(terms.sizes.one() + 1);
  scales_.segment(order, observed_count) = trusted.cwiseInverse();
  objective_ = 1;

  const auto laws = is_affine ? std::vector<Factors>(terms.count()) : power_laws(terms);
  Mask has_law = Mask::Constant(learned_count, false);
  for (const Factors& law : laws) {
    for (const auto& power : law) has_law[power.scale] = true;
  }
  LogBalance balance(first_learned + learned_count);
  balance.tie(terms.cones, terms.first_cone_row());
  // A cone's row may be a constant, which then sets the unit of the others.
  Mask is_constant_row = Mask::Constant(scales_.size(), false);
  is_constant_row.segment(terms.first_cone_row(), row_count(terms.cones)).setConstant(true);
  is_constant_row(terms.rows).setConstant(false);
  Vector sizes(terms.count());
  for (Index t = 0; t < terms.count(); ++t) {
    const Index i = terms.rows[t], j = terms.columns[t], learned = terms.coefficients[t] - 1;
    const auto [size, is_constant_offset] = typical_size(terms, t);
    sizes[t] = learned >= 0 && has_law[learned] ? 0 : size;
    Factors factors{{i < order ? i : -1},
                    {j < order ? j : -1},
                    {terms.objective_power(t) != 0 ? order : -1, 1.0 * terms.objective_power(t)},
                    {learned >= 0 ? first_learned + learned : -1}};
    double at_one = sizes[t] * factor(terms, t);
    for (const auto [base, exponent] : laws[t]) {
      factors.push_back({first_learned + base, exponent});
      at_one *= std::pow(std::abs(terms.base[base]), -exponent);
    }
    const bool is_observed = i >= order && !terms.is_offset(t);
    balance.add(at_one,
                is_observed                                 ? kObservedWeight
                : is_constant_offset && !is_constant_row[j] ? LogBalance::kConstantWeight
                                                            : 1,
                factors);
  }
  for (Index j = 0; j < learned_count; ++j) {
    const bool is_stated = !std::isnan(stated_sizes[j]);
    balance.add(is_stated ? 1 / stated_sizes[j] : 1,
                !is_stated   ? kUnstatedWeight
                : has_law[j] ? kBaseWeight
                             : kStatedWeight,
                {{first_learned + j}});
  }
  const Vector found = balance.scales();
  scales_.setOnes();
  scales_.head(order) = found.head(order);
  objective_ = found[order];
  natural_sizes_ = found.tail(learned_count);

  // The rows get unit length. That of an observed row is the standard deviation that the model
  // implies.
  Vector lengths = Vector::Zero(scales_.size());
  for (Index t = 0; t < terms.count(); ++t) {
    const Index learned = terms.coefficients[t] - 1;
    lengths[is_constant_row[terms.columns[t]] && terms.is_offset(t) ? terms.columns[t]
                                                                    : terms.rows[t]] +=
        std::pow(sizes[t] * factor(terms, t) * (learned < 0 ? 1 : natural_sizes_[learned]), 2);
  }
  lengths = lengths.cwiseSqrt();
  const Vector divisors = (lengths.array() > 0).select(lengths, 1);
  scales_.segment(n, m).array() /= divisors.segment(n, m).array();
  cones_ =
      iqp::scaled(terms.cones, scales_.segment(terms.first_cone_row(), row_count(terms.cones)));
  const auto is_real = observed.deviations.array() >
                       kLeastDeviation * lengths.segment(order, observed_count).array();
  observed_units_ = trusted.array().isNaN().select(
      is_real.select(observed.deviations, divisors.segment(order, observed_count)), trusted);
  scales_.segment(order, observed_count) = observed_units_.cwiseInverse();
  common_units_ =
      trusted.array().isNaN().select(1, pooled_deviations(observed).cwiseQuotient(observed_units_));
}

double ProgramScaling::factor(const Terms& terms, Index t) const {
  const int power = terms.objective_power(t);
  return scales_[terms.rows[t]] * scales_[terms.columns[t]] *
         (power == 0  ? 1
          : power > 0 ? objective_
                      : 1 / objective_);
}

Terms ProgramScaling::scaled(Terms terms) const {
  Vector factors(terms.count());
  for (Index t = 0; t < terms.count(); ++t) factors[t] = factor(terms, t);
  terms.varying.array().colwise() *= factors.head(terms.varying.rows()).array();
  terms.shared.array() *= factors.tail(terms.shared.size()).array();
  terms.cones = cones_;
  return terms;
}

Vector ProgramScaling::units(const Terms::Sizes& sizes) const {
  Vector found = scales_.head(sizes.system());
  found.tail(sizes.rows) /= objective_;
  return found;
}

ProgramOptima solve_all_checked(const Terms& terms, const Vector& learned, double mu,
                                const ObservedSizes& observed, const IndexVector& decisions,
                                const IndexVector& kept, const Resources& resources) {
  const ProgramScaling scaling(terms, observed,
                               (learned.array() != 0).select(learned.cwiseAbs(), NAN), true);
  const Programs programs(scaling.scaled(terms), Vector::Zero(terms.sizes.variables));
  ProgramOptima all{Optima(terms.sizes.observed, 0, decisions.size()),
                    Matrix(terms.sizes.system(), kept.size()), scaling.units(terms.sizes)};
  parallel_for(decisions.size(), resources.threads, [&](Index k) {
    resources.checkpoint();
    ProgramSystem system(programs, learned, 1);
    system.load(decisions.segment(k, 1));
    const QpSolution found = solve_checked(system.qp(), mu / scaling.objective_unit());
    all.points.col(k) =
        system.observed(found.point, found.multipliers).cwiseProduct(scaling.observed_units());
    all.outcomes[k] = found.outcome;
    if (found.outcome != Outcome::kOptimal) return;
    for (const Index j : positions(kept.array() == k)) {
      all.solutions.col(j) << found.point, found.multipliers.tail(terms.sizes.rows);
      all.solutions.col(j).array() *= all.units.array();
    }
  });
  return all;
}

}  // namespace iqp
