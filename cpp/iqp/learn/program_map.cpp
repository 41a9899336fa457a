#include "iqp/learn/program_map.hpp"

#include <cmath>

#include "iqp/learn/product_linearization.hpp"
#include "iqp/learn/program_starts.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {

using lapack::Op;

namespace {

// slopesᵀ·matrix.
Matrix pulled_back(const SparseMatrix& slopes, const Matrix& matrix) {
  Matrix found(slopes.cols(), matrix.cols());
  for (Index k = 0; k < matrix.cols(); ++k)
    found.col(k) = sparse_transposed_product(slopes, matrix.col(k));
  return found;
}

struct ProgramLinearization final : Linearization {
  Vector gradient(Index first, Index count) const override {
    return scores.middleCols(first, count).rowwise().sum();
  }
  Matrix normal_matrix(bool) const override { return normal; }
  Vector normal_product(const Vector& step) const override {
    return lapack::product(Op::kPlain, normal, step);
  }

  Matrix scores, normal;  // the first has each decision's gradient
};

// The programs must be affine in the learned values.
class ProgramPerturbation final : public Perturbation {
 public:
  ProgramPerturbation(SparseMatrix slopes, const Prediction& at)
      : slopes_(std::move(slopes)), at_(at) {}

  Index data_size() const override { return slopes_.rows(); }
  Vector change(const Vector& step) const override { return sparse_product(slopes_, step); }
  Vector adjoint(Vector by_value) const override {
    return sparse_transposed_product(slopes_, by_value);
  }
  Vector cell_change(const ForwardSystem& system, Index k, const Vector& change) const override {
    return static_cast<const ProgramSystem&>(system).jacobian_product(at_.path.points.col(k),
                                                                      multipliers(k), change);
  }
  void add_adjoint(const ForwardSystem& system, Index k, const Vector& by_cell,
                   Vector& by_value) const override {
    static_cast<const ProgramSystem&>(system).add_transposed_product(
        at_.path.points.col(k), multipliers(k), by_cell, by_value);
  }

 private:
  VectorView multipliers(Index k) const {
    return at_.path.multipliers.col(k).tail(at_.path.multipliers.rows() - at_.path.points.rows());
  }

  const SparseMatrix slopes_;
  const Prediction& at_;
};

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

}  // namespace

// A probe that is far from the natural sizes loses digits, or holds elsewhere, and is repeated.
ProgramMap::ProgramMap(Tabulator tabulator, const LearnedEntries& entries,
                       const ObservedSizes& observed)
    : tabulator_(std::move(tabulator)) {
  constexpr int kMostProbes = 3;
  constexpr double kFarIfAffine = 1e3, kFarOtherwise = 10;
  const Vector stated = entries.stated_sizes();
  Vector sizes = stated.array().isNaN().select(1, stated);
  Terms terms;
  for (int probe = 0; probe < kMostProbes; ++probe) {
    std::tie(terms, is_affine_) = tabulator_.probe(sizes);
    Vector next = scaling_.emplace(terms, observed, stated, is_affine_).natural_sizes();
    if (!is_affine_) next = stated.array().isNaN().select(next, stated);
    const double ratio = next.cwiseQuotient(sizes).cwiseMax(sizes.cwiseQuotient(next)).maxCoeff();
    if (ratio < (is_affine_ ? kFarIfAffine : kFarOtherwise)) break;
    sizes = next;
  }
  parametrization_.emplace(entries, scaling_->natural_sizes());
  observed_means_ = observed.means.cwiseQuotient(spreads());
  terms = scaling_->scaled(std::move(terms));
  Vector origin = mean_decision(terms, *parametrization_, observed_means_);
  programs_ = std::make_shared<Programs>(std::move(terms), std::move(origin));
  // Forming the matrix takes a solve for each value or observed entry, whichever are fewer.
  constexpr Index kMostSolves = 150, kMostDense = 1000, kMostInBlock = 16;
  const Index solves = std::min(count(), spreads().size());
  if (!is_affine_ || (solves <= kMostSolves && count() <= kMostDense)) return;
  IndexVector places;
  std::tie(places, cell_rows_) = first_places(programs_->terms);
  blocks_ = blocks_by_key(places, kMostInBlock);
}

// A block's one logarithm is taken for a curvature, and the other values for costs.
Vector ProgramMap::curved_step(Vector step) const {
  if (!blocks_) return step;
  const Mask is_log = is_logarithm();
  for (Index b = 0; b < blocks_->block_count(); ++b) {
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

CellLimits ProgramMap::cell_limits() const {
  const Index decisions = programs_->terms.decision_count();
  CellLimits limits{Matrix(spreads().size(), decisions), Matrix(spreads().size(), decisions)};
  ProgramSystem system(*programs_, Vector::Constant(count(), NAN));
  for (Index k = 0; k < decisions; ++k) {
    system.load(k);
    system.observed_limits(limits.lower.col(k), limits.upper.col(k));
  }
  return limits;
}

// Unless the model is affine, its terms have the slopes in θ, and not in the values.
std::shared_ptr<const Programs> ProgramMap::programs_at(const Vector& theta,
                                                        bool needs_slopes) const {
  constexpr double kDifferenceStep = 1e-6;
  if (is_affine_) return programs_;
  const Vector values = parametrization_->values(theta);
  Matrix moved(count(), needs_slopes ? count() : 0);
  for (Index j = 0; j < moved.cols(); ++j)
    moved.col(j) = parametrization_->values(theta + kDifferenceStep * Vector::Unit(count(), j));
  auto terms = tabulator_.expand(values, moved, kDifferenceStep);
  if (!terms) return nullptr;
  return std::make_shared<Programs>(scaling_->scaled(std::move(*terms)), programs_->origin);
}

std::optional<ForwardProblems> ProgramMap::problems(const Vector& theta) const {
  const Vector values = parametrization_->values(theta);
  const auto programs = values.allFinite() ? programs_at(theta, false) : nullptr;
  if (!programs) return std::nullopt;
  return ForwardProblems{theta, [=] { return std::make_unique<ProgramSystem>(*programs, values); }};
}

std::unique_ptr<Linearization> ProgramMap::linearize(const Prediction& at, const Matrix& residuals,
                                                     const Matrix& weights,
                                                     const Resources& resources) const {
  if (blocks_)
    return linearize_by_products(
        std::make_unique<ProgramPerturbation>(parametrization_->slopes(at.theta()), at), *blocks_,
        at, residuals, weights, resources);
  // A fixed number of partial sums keeps the answer the same for any number of threads.
  constexpr Index kMostSums = 8, kCellsForThreads = 4096;
  const auto programs = programs_at(at.theta(), true);
  if (!programs) throw LostDefiniteness();
  const Vector values = parametrization_->values(at.theta());
  const Index decisions = residuals.cols(), sum_count = std::min(decisions, kMostSums);
  auto found = std::make_unique<ProgramLinearization>();
  found->smoothing_slopes.resizeLike(residuals);
  std::vector<Matrix> sums(sum_count, Matrix::Zero(count(), count()));
  Matrix scores(count(), decisions), overlaps(count(), decisions);
  const int threads = at.path.multipliers.size() < kCellsForThreads ? 1 : resources.threads;
  parallel_for(sum_count, threads, [&](Index part) {
    ProgramSystem system(*programs, values);
    CentralPath path(system);
    for (Index k = part; k < decisions; k += sum_count) {
      resources.checkpoint();
      auto slope = found->smoothing_slopes.col(k);
      slope = system.observed_change(path.linearize(at.decisions[k], at.mu, at.path, k));
      Matrix J = system.jacobian(at.path.points.col(k),
                                 at.path.multipliers.col(k).tail(programs->terms.sizes.rows));
      lapack::gemv(Op::kTransposed, 1, J, weights.col(k).cwiseProduct(residuals.col(k)), 0,
                   scores.col(k));
      lapack::gemv(Op::kTransposed, 1, J, weights.col(k).cwiseProduct(slope), 0, overlaps.col(k));
      J = weights.col(k).cwiseSqrt().asDiagonal() * J;
      lapack::syrk(Op::kTransposed, J, 1, sums[part]);
    }
  });
  for (Index part = 1; part < sum_count; ++part) sums[0] += sums[part];
  SparseMatrix slopes = parametrization_->slopes(at.theta());
  if (!is_affine_) slopes.setIdentity();
  found->normal =
      pulled_back(slopes, pulled_back(slopes, sums[0].selfadjointView<Eigen::Lower>()).transpose());
  found->scores = pulled_back(slopes, scores);
  found->smoothing_overlap = sparse_transposed_product(slopes, overlaps.rowwise().sum());
  return found;
}

}  // namespace iqp
