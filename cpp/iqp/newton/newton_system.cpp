#include "iqp/newton/newton_system.hpp"

#include "iqp/linalg/lapack.hpp"

namespace iqp {
namespace {

constexpr double kReduction = 0.01;

}  // namespace

NewtonSystem::NewtonSystem(const DualProblem& problem, const Stopwatch& clock)
    : problem_(problem),
      clock_(clock),
      n_(problem.c0.size()),
      p_(problem.rows.count()),
      schur_diagonal_(p_) {
  gain.resize(p_);
  softness.resize(p_);
  rhs.resize(n_ + p_);
}

void NewtonSystem::factor(double smoothing) {
  smoothing_ = smoothing;
  clock_.require(factor_seconds_);
  const Stopwatch watch;
  problem_.cone.linearize();
  inverse_diagonal_ = problem_.cone.diagonal();
  if (problem_.fixed_costs) {
    const double mobility = problem_.mobility(smoothing);
    inverse_diagonal_ =
        (inverse_diagonal_ - (1 - mobility) * problem_.fixed_costs.diagonal).cwiseMax(mobility);
  }
  inverse_diagonal_ = inverse_diagonal_.cwiseInverse();
  problem_.rows.schur_diagonal(inverse_diagonal_, schur_diagonal_);
  own_softness_ = softness;
  factor_rows();
  factor_seconds_ = watch.seconds();
}

// Dependent rows make the system singular. Extra softness acts as a proximal term on λ: it
// changes the step and not the solution.
void NewtonSystem::factor_rows() {
  softness = own_softness_;
  is_factored_ = false;
  const double least = (is_reduced_ ? kReduction : 1) * problem_.rows.regularization();
  for (double share = least; !is_factored_ && share < 1; share *= 10) {
    softness += share * schur_diagonal_;
    is_factored_ = problem_.rows.factor(inverse_diagonal_, softness);
  }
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

int NewtonSystem::solve(double tolerance, Vector& step) {
  constexpr int kMaxIterations = 100;
  if (!is_factored_) {
    step.setConstant(n_ + p_, NAN);
    return 0;
  }
  const auto apply = [&](const Vector& in, Vector& out) {
    clock_.require();
    problem_.apply_jacobian(smoothing_, in.head(n_), out.head(n_));
    problem_.rows.add_transposed(1, in.tail(p_), out.head(n_));
    problem_.rows.multiply(in.head(n_), out.tail(p_));
    out.tail(p_) = gain.cwiseProduct(out.tail(p_) - softness.cwiseProduct(in.tail(p_)));
  };
  const auto precondition = [&](Vector& v) {
    v.tail(p_).array() /= gain.array();
    problem_.rows.solve(v.head(n_), v.tail(p_));
    if (correction_ != nullptr) {
      const Vector overlap =
          lapack::product(lapack::Op::kTransposed, correction_->vectors, v.head(n_));
      lapack::gemv(lapack::Op::kPlain, -1, solved_vectors_,
                   lapack::product(lapack::Op::kPlain, capacitance_, overlap), 1, v);
    }
    if (problem_.rows.needs_refactoring()) v.setConstant(NAN);  // ends CGS at once
  };
  const int iterations =
      cgs_.solve(apply, precondition, rhs, tolerance, kMaxIterations, step).iterations;
  if (!problem_.rows.needs_refactoring()) return iterations;
  factor_rows();
  return iterations + solve(tolerance, step);
}

}  // namespace iqp
