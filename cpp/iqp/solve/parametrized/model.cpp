#include "iqp/solve/parametrized/model.hpp"

#include <numeric>

namespace iqp {

using lapack::Op;

Metric::Metric(const ConePenalty& penalty) : curved_(penalty.curved_parameters()) {
  const Index m = curved_.size(), rows = penalty.root_rows();
  is_low_rank_ = 2 * rows < m;
  if (!is_low_rank_) {
    factor_.setIdentity(m, m);
    penalty.for_each_root_panel(
        curved_, [&](MatrixView panel) { lapack::syrk(Op::kTransposed, panel, 1, factor_); });
    factor();
    return;
  }
  // With R·Rᵀ = U·diag(λ)·Uᵀ, T = I − Rᵀ·U·diag((1 − (1 + λ)^−½)/λ)·Uᵀ·R.
  Matrix root(rows, m), gram(rows, rows);
  Index filled = 0;
  penalty.for_each_root_panel(curved_, [&](MatrixView panel) {
    root.middleRows(std::exchange(filled, filled + panel.rows()), panel.rows()) = panel;
  });
  lapack::syrk(Op::kPlain, root, 0, gram);
  const Vector values = lapack::eigendecompose(gram);
  for (Index k = 0; k < rows; ++k) {
    const double stretch = std::sqrt(1 + std::max(values[k], 0.0));
    gram.col(k) /= std::sqrt(stretch * (stretch + 1));
  }
  factor_ = lapack::product(Op::kTransposed, Op::kPlain, root, gram);
}

Metric::Metric(Matrix matrix) : curved_(matrix.rows()), factor_(std::move(matrix)) {
  std::iota(curved_.begin(), curved_.end(), 0);
  factor();
}

void Metric::factor() {
  factor_.diagonal() *= 1 + 1e-14;  // keeps the identity from being lost under a huge weight
  is_factored_ = lapack::cholesky(factor_);
}

void Metric::apply_root(Op op, MatrixRef rows) const {
  if (!is_low_rank_) return lapack::trsm_right(op, factor_, rows);
  const Matrix overlap = lapack::product(Op::kPlain, Op::kPlain, rows, factor_);
  if (overlap.size() > 0) lapack::gemm(Op::kPlain, Op::kTransposed, -1, overlap, factor_, 1, rows);
}

Vector Metric::solve(Vector v) const {
  Matrix part(1, curved_.size());
  for (Index k = 0; k < part.size(); ++k) part(k) = v[curved_[k]];
  apply_root(Op::kTransposed, part);
  apply_root(Op::kPlain, part);
  for (Index k = 0; k < part.size(); ++k) v[curved_[k]] = part(k);
  return v;
}

LinearCone Metric::cone(SparseMatrix forces, const Vector& center) const {
  Vector force = sparse_product(forces, center);
  Matrix dense = Matrix::Zero(forces.rows(), curved_.size());
  for (Index k = 0; k < dense.cols(); ++k) {
    for (SparseMatrix::InnerIterator entry(forces, curved_[k]); entry; ++entry) {
      dense(entry.row(), k) = std::exchange(entry.valueRef(), 0);
    }
  }
  forces.prune([](Index, Index, double value) { return value != 0; });
  apply_root(Op::kTransposed, dense);
  return {std::move(force), std::move(forces), std::move(dense)};
}

ParametrizedRun::ParametrizedRun(const ParameterMap& parameter_map, const Vector& estimate,
                                 const Problem& dual, const Settings& settings)
    : map(parameter_map),
      theta0(estimate),
      problem(dual),
      tolerance(settings.tolerance),
      settings_(settings),
      clock_(settings.time_limit),
      forces_(map.force_map(dual.x0)) {
  info_.setup_seconds = clock_.seconds();
}

std::optional<ParametrizedSolution> ParametrizedRun::solve_model(const Metric& metric,
                                                                 const Vector& from,
                                                                 const Vector& gradient) {
  if (!metric.is_factored()) return std::nullopt;
  const Vector center = from - metric.solve(gradient);
  LinearCone cone = metric.cone(forces_, center);
  Settings inner;
  inner.tolerance = tolerance / 10;
  inner.least_force = settings_.least_force;
  ParametrizedSolution target;
  static_cast<DualSolution&>(target) =
      problem.solve(cone, *problem.rows.in_own_coordinates(clock_),
                    sparse_product(forces_, center).norm(), inner, clock_);
  for (const Step& own : target.info.history) step.cgs_iterations += own.cgs_iterations;
  target.theta = center - metric.solve(sparse_transposed_product(forces_, target.z));
  if (!target.theta.allFinite() || target.info.status == Status::kTimeLimit) return std::nullopt;
  return target;
}

double ParametrizedRun::stationarity(const ParametrizedSolution& point) const {
  const Vector pull =
      sparse_transposed_product(forces_, point.z) - map.coordinates(point.cone_multiplier);
  return (point.theta - theta0 + pull).norm() / scale(point);
}

double ParametrizedRun::scale(const ParametrizedSolution& point) const {
  return problem.G0_norm + problem.x0_norm * point.z.norm() + 1e-300;
}

double ParametrizedRun::matrix_size(const Vector& theta) const {
  return problem.G0_norm + theta.norm() + 1e-300;
}

std::optional<Status> ParametrizedRun::record(const ParametrizedSolution& point, int patience) {
  const double last_seconds = std::exchange(step.seconds, clock_.seconds());
  step.merit = step.residual * step.residual;
  step.iteration = info_.history.size();
  info_.history.push_back(step);
  step.cgs_iterations = 0;
  last_cone_multiplier_ = point.cone_multiplier;
  if (step.iteration == 0 || step.residual < best_residual_) {
    if (step.residual < best_residual_ / 2) renew_patience();
    best_residual_ = step.residual;
    best_ = point;
  }
  const bool stop_requested = settings_.observer && settings_.observer(info_.history.back());
  if (step.residual <= 0.1 * tolerance) return Status::kSolved;
  if (stop_requested) return Status::kStopped;
  if (step.iteration >= settings_.max_iterations) return Status::kMaxIter;
  if (!clock_.covers(step.seconds - last_seconds)) return Status::kTimeLimit;
  // Without an answer, the multipliers grow without bound.
  const double s = problem.x0_norm + 1e-300,
               data = problem.G0_norm + problem.c0.norm() * std::max(s, 1 / s);
  const bool diverges = !(point.cone_multiplier.norm() <= 1e9 * data);
  if (diverges || step.iteration - last_progress_ >= (is_acceptable() ? 2 : patience))
    return Status::kStalled;
  return std::nullopt;
}

ParametrizedSolution ParametrizedRun::finish(Status status) {
  info_.status = status;
  info_.newton_seconds = clock_.seconds() - info_.setup_seconds;
  best_.info = std::move(info_);
  best_.last_cone_multiplier = std::move(last_cone_multiplier_);
  return std::move(best_);
}

void advance(ParametrizedSolution& point, const ParametrizedSolution& target, double length) {
  point.theta = (1 - length) * point.theta + length * target.theta;
  point.z = (1 - length) * point.z + length * target.z;
  point.multipliers = (1 - length) * point.multipliers + length * target.multipliers;
}

ParametrizedSolution solve_parametrized(const ParameterMap& map, const Vector& theta0,
                                        const Problem& problem, const Settings& settings) {
  constexpr Index kLargestFactor = 8000;
  ParametrizedRun run(map, theta0, problem, settings);
  const bool has_interior = map.count() <= kLargestFactor;
  Status status = proximal_newton(run, has_interior);
  if (status == Status::kStalled && has_interior && !run.is_acceptable())
    status = interior_point(run);
  return run.finish(status);
}

}  // namespace iqp
