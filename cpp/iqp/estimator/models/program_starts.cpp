#include "iqp/estimator/models/program_starts.hpp"

#include <cmath>

#include "iqp/linalg/sparse_least_squares.hpp"

namespace iqp {
namespace {

// The learned values that only add to costs, limits and offsets. The others multiply a variable.
Mask additive_values(const Terms& terms) {
  Mask is_additive = Mask::Constant(terms.base.size(), true);
  for (Index t = 0; t < terms.count(); ++t) {
    if (terms.coefficients[t] > 0 && !terms.is_offset(t))
      is_additive[terms.coefficients[t] - 1] = false;
  }
  return is_additive;
}

// Natural sizes, with a matrix on its diagonal. What multiplies a variable is never zero, as that
// may be a saddle or make the problem unbounded. What only adds to an offset keeps its first value.
Vector natural_values(const Terms& terms, const Parametrization& parametrization) {
  const LearnedEntries& entries = parametrization.entries();
  const Mask is_additive = additive_values(terms);
  Vector values = entries.stated_values();
  for (Index j = 0; j < values.size(); ++j) {
    const double sign = entries.signs[j], size = parametrization.natural_sizes()[j];
    const bool is_unsigned_offset = sign == 0 && is_additive[j] && entries.definiteness[j] == 0;
    if (is_unsigned_offset && std::isnan(values[j])) values[j] = terms.base[j];
    if (is_unsigned_offset || (is_additive[j] && sign * values[j] > 0)) continue;
    values[j] = sign != 0                    ? sign * size
                : entries.is_off_diagonal[j] ? 0
                : values[j] < 0              ? -size
                                             : size;
  }
  return values.cwiseMax(entries.lower).cwiseMin(entries.upper);
}

// The entries of one parameter often share a unit, whatever the sizes of their variables. So each
// gets the median size, unless it is far from that.
Vector evened(Vector values, const LearnedEntries& entries) {
  for (Index first = 0, size; first < values.size(); first += size) {
    size = (entries.parameters.array() == entries.parameters[first]).count();
    auto part = values.segment(first, size).array();
    std::vector<double> sizes;
    for (const double value : part) {
      if (value != 0) sizes.push_back(std::abs(value));
    }
    if (sizes.empty()) continue;
    const double median = quantile(std::move(sizes), kLowerMedian);
    part = ((part.abs() / median).log().abs() < std::log(kFarRatio))
               .select(median * part.sign(), part);
  }
  return values;
}

// Least squares for the mean decision: it is to give the observed means and meet the equalities.
// Its unknowns are the variables, the multipliers of the equalities and those that are observed,
// and changes in the additive values.
class MeanDecision {
 public:
  // If it `is_optimal`, it is also to be stationary, and learned limits are to leave it a slack.
  MeanDecision(const Terms& terms, const Parametrization& parametrization, const Vector& means,
               const Vector& values, bool is_optimal)
      : values_(values), sizes_(parametrization.natural_sizes()) {
    const auto& [n, equalities, m, observed] = terms.sizes;
    const Index one = terms.sizes.one(), first_value = n + m;
    Mask is_unknown = Mask::Constant(one + 1, false);
    is_unknown.head(n + equalities).setConstant(true);
    for (const Index t : positions(terms.rows.array() >= n + m && terms.rows.array() < one))
      is_unknown[terms.columns[t]] = true;
    const Mask is_additive = additive_values(terms);
    const Vector coefficients = terms.coefficients_at(values);
    Triplets entries;
    targets_.setZero(one);
    is_limit_.setZero(one);
    for (Index t = 0; t < terms.count(); ++t) {
      const Index i = terms.rows[t], j = terms.columns[t], learned = terms.coefficients[t] - 1;
      const double mean =
                       t < terms.varying.rows() ? terms.varying.row(t).mean() : terms.value(t, 0),
                   entry = mean * coefficients[learned + 1];
      if (i < one) entries.emplace_back(i, j, entry);
      if (i != j && is_unknown[i]) entries.emplace_back(j, i, entry);
      if (i == one) targets_[j] -= entry;
      if (learned < 0 || !is_additive[learned]) continue;
      entries.emplace_back(j, first_value + learned, mean * sizes_[learned]);
      if (n + equalities <= j && j < terms.first_cone_row()) is_limit_[j] = 1;
    }
    targets_.tail(observed) += means.array().isNaN().select(0, means);
    weights_ = is_optimal * kLesserWeight * is_limit_;
    weights_.head(n).setConstant(is_optimal * kLesserWeight * kLesserWeight);
    weights_.segment(n, equalities).setOnes();
    weights_.tail(observed) = (!means.array().isNaN()).cast<double>();
    Triplets weighted;
    for (const auto& entry : entries) {
      if (weights_[entry.row()] > 0)
        weighted.emplace_back(entry.row(), entry.col(), weights_[entry.row()] * entry.value());
    }
    matrix_ = sparse_matrix(one, first_value + values.size(), weighted);
    // What the data leave open goes to the multipliers first, then to the values.
    Vector ridge(matrix_.cols());
    ridge << Vector::Constant(n, 1 / kUnseen), Vector::Constant(m, kUnseen),
        Vector::Ones(values.size());
    solver_.emplace(matrix_, kFactorRounding * ridge);
  }

  // The slack is in standard deviations.
  Vector unknowns(double slack) const {
    const Index count = values_.size();
    const Vector targets = weights_.cwiseProduct(targets_ + slack * is_limit_);
    Vector before = Vector::Zero(matrix_.cols());
    // The ridge leaves a share of a far change to the unobserved variables, until it is made.
    for (int refinement = 1;; ++refinement) {
      const Vector change = solver_->solve(targets - sparse_product(matrix_, before));
      if (refinement == kMostTrials || change.tail(count).lpNorm<Eigen::Infinity>() < kFarRatio)
        return before + change;
      before.tail(count) += change.tail(count);
    }
  }
  Vector values(double slack) const {
    return values_ + unknowns(slack).tail(values_.size()).cwiseProduct(sizes_);
  }

 private:
  const Vector values_, sizes_;
  Vector targets_, weights_, is_limit_;
  SparseMatrix matrix_;
  std::optional<SparseLeastSquares> solver_;
};

}  // namespace

Vector mean_decision(const Terms& terms, const Parametrization& parametrization,
                     const Vector& observed_means) {
  const Vector values = terms.base.isZero(0) ? natural_values(terms, parametrization) : terms.base;
  return MeanDecision(terms, parametrization, observed_means, values, false)
      .unknowns(0)
      .head(terms.sizes.variables);
}

Vector start_near(const ProgramMap& map, const Vector& values) {
  const Parametrization& parametrization = map.parametrization();
  const auto is_zero = values.array().abs() < kOnBound * parametrization.natural_sizes().array();
  return parametrization.theta(is_zero.select(0, values), kUnseen);
}

InitialGuess first_guess(const ProgramMap& map) {
  const Parametrization& parametrization = map.parametrization();
  const LearnedEntries& entries = parametrization.entries();
  const Terms& terms = map.programs().terms;
  const Vector natural = natural_values(terms, parametrization), stated = entries.stated_values();
  const Vector sizes = parametrization.natural_sizes();
  const auto signs = entries.signs.array();
  // A zero has no logarithm. It is small beside its parameter's other entries, if they have a size.
  const Mask is_unstated =
      stated.array().isNaN() || (signs != 0 && entries.stated_sizes().array().isNaN());

  InitialGuess guess;
  guess.noise_units = map.common_units();
  Vector usual;
  std::vector<Vector> bases{natural};
  if (!is_unstated.all()) bases.push_back(is_unstated.select(natural, stated));
  for (const Vector& base : bases) {
    const MeanDecision mean(terms, parametrization, map.observed_means(), base, true);
    for (const double slack : {1.0, kSlackFactor, kSlackFactor * kSlackFactor}) {
      // The mean decision does not need the weight of a kink, such as abs, so that keeps its size.
      Vector values = mean.values(slack);
      values = (signs != 0 && values.array() != base.array() &&
                signs * values.array() < kUnseen * sizes.array())
                   .select(signs * sizes.array(), values);
      guess.starts.push_back(parametrization.theta(values));
      if (guess.starts.size() == 2) usual = values;
    }
    guess.starts.push_back(parametrization.theta(base));
  }
  const Vector center = parametrization.theta(is_unstated.select(usual, stated));
  guess.starts.push_back(center);
  guess.starts.push_back(parametrization.theta(evened(natural, entries)));
  if (!stated.array().isNaN().any()) guess.first_value = parametrization.theta(stated);

  // The last group holds the entries whose bounds meet.
  const Index group_count = entries.parameters.maxCoeff() + 2;
  Vector widths = Vector::Constant(group_count, kStatedWidth);
  for (const Index j : positions(is_unstated)) widths[entries.parameters[j]] = kUnstatedWidth;
  // A first value is trusted to no less than its own size.
  for (const Index j : positions(!is_unstated.array() && !map.is_logarithm().array()))
    widths[entries.parameters[j]] = std::max(widths[entries.parameters[j]], std::abs(center[j]));
  widths[group_count - 1] = 0;
  Mask is_flat = Mask::Constant(group_count, false);
  is_flat(entries.parameters(positions(entries.deviations.array().isFinite()))).setConstant(true);
  guess.prior = {
      center,
      (entries.lower.array() == entries.upper.array()).select(group_count - 1, entries.parameters),
      widths, widths, is_flat};
  return guess;
}

}  // namespace iqp
