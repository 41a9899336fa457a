#include "iqp/learn/program_map.hpp"

#include "iqp/forward/sparse_system.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {

using lapack::Op;

std::optional<Prediction> ProgramMap::predict(Vector theta, double mu, const Prediction* near,
                                              const Resources& resources) const {
  const std::optional<Expansion> model = expand_(theta, false);
  resources.clock.require();
  if (!model) return std::nullopt;
  const Programs& programs = *model->programs;
  const Terms& terms = programs.terms;
  PathPoints path =
      near ? near->path
           : PathPoints(terms.sizes.variables, terms.sizes.rows, terms.decision_count());
  const auto make_system = [&] {
    return std::make_unique<ProgramSystem>(programs, model->learned);
  };
  if (!decide(make_system, mu, near != nullptr, resources, path)) return std::nullopt;
  Matrix seen(terms.sizes.observed, terms.decision_count());
  const auto system = make_system();
  for (Index k = 0; k < seen.cols(); ++k) {
    system->load(k);
    seen.col(k) = system->observed(path.points.col(k));
  }
  return Prediction{std::move(theta), mu, std::move(path), std::move(seen)};
}

void ProgramMap::linearize(const Prediction& at, const Matrix& residuals, const Matrix& weights,
                           const Resources& resources) {
  // A fixed number of partial sums keeps the answer the same for any number of threads.
  constexpr Index kMostSums = 16;
  const std::optional<Expansion> model = expand_(at.theta, true);
  resources.clock.require();
  if (!model) throw LostDefiniteness();
  const Index decisions = residuals.cols(), width = model->learned.size();
  const Index sum_count = std::min(decisions, kMostSums);
  std::vector<Matrix> sums(sum_count, Matrix::Zero(width, width));
  Matrix scores(width, decisions);
  parallel_for(sum_count, resources.threads, [&](Index part) {
    ProgramSystem system(*model->programs, model->learned);
    CentralPath path(system);
    for (Index k = part; k < decisions; k += sum_count) {
      resources.clock.require();
      path.linearize(k, at.mu, at.path, k);
      Matrix J =
          system.jacobian(at.path.points.col(k),
                          at.path.multipliers.col(k).tail(model->programs->terms.sizes.rows));
      lapack::gemv(Op::kTransposed, 1, J, weights.col(k).cwiseProduct(residuals.col(k)), 0,
                   scores.col(k));
      J = weights.col(k).cwiseSqrt().asDiagonal() * J;
      lapack::syrk(Op::kTransposed, J, 1, sums[part]);
    }
  });
  for (Index part = 1; part < sum_count; ++part) sums[0] += sums[part];
  normal_ = lapack::congruent(Op::kTransposed, model->slopes,
                              Matrix(sums[0].selfadjointView<Eigen::Lower>()));
  scores_ = lapack::product(Op::kTransposed, Op::kPlain, model->slopes, scores);
}

Vector ProgramMap::gradient(Index first, Index decisions) const {
  return scores_.middleCols(first, decisions).rowwise().sum();
}

bool ProgramMap::admits(const Vector& step) const {
  return step.allFinite() && (!is_logarithm_.array() || step.array().abs() <= kLongestLog).all();
}

}  // namespace iqp
