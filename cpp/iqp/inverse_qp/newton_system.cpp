#include "iqp/inverse_qp/newton_system.hpp"

#include "iqp/linalg/lapack.hpp"

namespace iqp {
namespace {

constexpr double kReduction = 0.01;
constexpr int kMaxIterations = 100;

}  // namespace

NewtonSystem::NewtonSystem(const DualProblem& problem, const Stopwatch& clock)
    : problem_(problem), clock_(clock), n_(problem.c0.size()), p_(problem.rows.count()) {
  gain.resize(p_);
  dual_diagonal.resize(p_);
  rhs.resize(n_ + p_);
}

void NewtonSystem::factor(double smoothing) {
  smoothing_ = smoothing;
  clock_.require(factor_seconds_);
  const Stopwatch watch;
  problem_.cone.linearize();
  Vector diagonal = problem_.cone.diagonal();
  if (problem_.fixed_costs) {
    const double fixed_cost_weight = problem_.fixed_cost_weight(smoothing);
    diagonal = (diagonal - (1 - fixed_cost_weight) * problem_.fixed_costs.diagonal)
                   .cwiseMax(fixed_cost_weight);
  }
  if (!can_keep_diagonal(diagonal)) inverse_diagonal_ = diagonal.cwiseInverse();
  given_dual_diagonal_ = dual_diagonal;
  factor_rows();
  factor_seconds_ = watch.seconds();
}

// The diagonal only preconditions, so CGS can make up for one that is somewhat out of date.
bool NewtonSystem::can_keep_diagonal(const Vector& diagonal) const {
  constexpr double kDrift = 6;
  if (inverse_diagonal_.size() == 0 || !problem_.rows.prefers_same_weights()) return false;
  const Vector ratios = diagonal.cwiseProduct(inverse_diagonal_);
  return trusts_factor_ && ratios.maxCoeff() < kDrift && kDrift * ratios.minCoeff() > 1;
}

void NewtonSystem::factor_rows() {
  dual_diagonal = given_dual_diagonal_;
  is_factored_ = factor_with_regularization(problem_.rows, inverse_diagonal_,
                                            is_reduced_ ? kReduction : 1, dual_diagonal);
  correction_ = nullptr;
  if (is_factored_ && problem_.cone.correction()) prepare_correction(*problem_.cone.correction());
}

void NewtonSystem::prepare_correction(const Correction& correction) {
  using lapack::Op;
  solved_vectors_.setZero(n_ + p_, correction.vectors.cols());
  solved_vectors_.topRows(n_) = correction.vectors;
  for (Index k = 0; k < solved_vectors_.cols(); ++k) {
    problem_.rows.solve(solved_vectors_.col(k).head(n_), solved_vectors_.col(k).tail(p_));
  }
  const Matrix overlap =
      lapack::product(Op::kTransposed, Op::kPlain, correction.vectors, solved_vectors_.topRows(n_));
  Matrix system = lapack::product(Op::kPlain, Op::kPlain, correction.weights, overlap);
  system.diagonal().array() += 1;
  capacitance_ = correction.weights;
  if (lapack::lu_solve(system, capacitance_)) correction_ = &correction;
}

void NewtonSystem::apply(const Vector& in, Vector& out) const {
  clock_.require();
  problem_.apply_jacobian(smoothing_, in.head(n_), out.head(n_));
  problem_.rows.add_transposed(1, in.tail(p_), out.head(n_));
  problem_.rows.multiply(in.head(n_), out.tail(p_));
  out.tail(p_) = gain.cwiseProduct(out.tail(p_) - dual_diagonal.cwiseProduct(in.tail(p_)));
}

void NewtonSystem::precondition(Vector& v) const {
  v.tail(p_).array() /= gain.array();
  problem_.rows.solve(v.head(n_), v.tail(p_));
  if (correction_ != nullptr) {
    const Vector overlap =
        lapack::product(lapack::Op::kTransposed, correction_->vectors, v.head(n_));
    lapack::gemv(lapack::Op::kPlain, -1, solved_vectors_,
                 lapack::product(lapack::Op::kPlain, capacitance_, overlap), 1, v);
  }
  if (problem_.rows.needs_refactoring()) v.setConstant(NAN);  // ends CGS at once
}

// Runs CGS on the top block alone, which needs no other products with A. That works where the
// preconditioner differs from the system only by H less its diagonal, and one whole product checks
// it.
bool NewtonSystem::solve_on_top_block(double tolerance, Vector& step, int& iterations) {
  constexpr double kLooseness = 10, kSlack = 30;
  const auto beyond_diagonal = [&](VectorView z, Vector& out) {
    clock_.require();
    problem_.apply_jacobian(smoothing_, z, out);
    out -= z.cwiseQuotient(inverse_diagonal_);
  };
  Vector excess(n_), work, correction = Vector::Zero(n_);
  precondition(step = rhs);
  beyond_diagonal(step.head(n_), excess);
  if (const double goal = kLooseness * tolerance * rhs.norm(); excess.norm() > goal) {
    const auto apply_top = [&](const Vector& in, Vector& out) {
      problem_.rows.solve_top(work = in);
      beyond_diagonal(work, out);
      out += in;
    };
    iterations =
        cgs_.solve(
                apply_top, [](Vector&) {}, excess, goal / excess.norm(), kMaxIterations, correction)
            .iterations;
    step = rhs;
    step.head(n_) -= correction;
    precondition(step);
  }
  work.resize(n_ + p_);
  apply(step, work);
  return (work - rhs).norm() <= kSlack * tolerance * rhs.norm();
}

int NewtonSystem::solve(double tolerance, Vector& step) {
  if (!is_factored_) {
    step.setConstant(n_ + p_, NAN);
    return 0;
  }
  int iterations = 0;
  if (trusts_factor_ && correction_ == nullptr && problem_.rows.has_cheap_top_solve()) {
    trusts_factor_ = solve_on_top_block(tolerance, step, iterations);
    if (trusts_factor_) return iterations;
  }
  iterations +=
      cgs_.solve([&](const Vector& in, Vector& out) { apply(in, out); },
                 [&](Vector& v) { precondition(v); }, rhs, tolerance, kMaxIterations, step)
          .iterations;
  if (!problem_.rows.needs_refactoring()) return iterations;
  factor_rows();
  return iterations + solve(tolerance, step);
}

}  // namespace iqp
