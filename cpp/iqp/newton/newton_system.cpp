#include "iqp/newton/newton_system.hpp"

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

void NewtonSystem::factor() {
  clock_.require(factor_seconds_);
  const Stopwatch watch;
  problem_.cone.linearize();
  inverse_diagonal_ = problem_.cone.diagonal().cwiseInverse();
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
}

int NewtonSystem::solve(double tolerance, Vector& step) {
  constexpr int kMaxIterations = 100;
  if (!is_factored_) {
    step.setConstant(n_ + p_, NAN);
    return 0;
  }
  const auto apply = [&](const Vector& in, Vector& out) {
    clock_.require();
    problem_.cone.apply_jacobian(in.head(n_), out.head(n_));
    problem_.rows.add_transposed(1, in.tail(p_), out.head(n_));
    problem_.rows.multiply(in.head(n_), out.tail(p_));
    out.tail(p_) = gain.cwiseProduct(out.tail(p_) - softness.cwiseProduct(in.tail(p_)));
  };
  const auto precondition = [&](Vector& v) {
    v.tail(p_).array() /= gain.array();
    problem_.rows.solve(v.head(n_), v.tail(p_));
    if (problem_.rows.needs_refactoring()) v.setConstant(NAN);  // ends CGS at once
  };
  const int iterations =
      cgs_.solve(apply, precondition, rhs, tolerance, kMaxIterations, step).iterations;
  if (!problem_.rows.needs_refactoring()) return iterations;
  factor_rows();
  return iterations + solve(tolerance, step);
}

}  // namespace iqp
