#include "iqp/conic/one_decision/one_decision.hpp"

#include "iqp/linalg/conjugate_gradient.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

RowConstraints active_constraints(const Problem& problem, const Stopwatch& clock) {
  const Mask& is_equality = problem.rows.is_equality;
  return {problem.rows.in_own_coordinates(clock), is_equality, Vector::Zero(is_equality.size())};
}

Vector free_costs(const Problem& problem) {
  const Vector ones = Vector::Ones(problem.c0.size());
  return problem.is_cost_fixed.size() > 0 ? ones - problem.is_cost_fixed : ones;
}

}  // namespace

OneDecision::OneDecision(const ParameterMap& map, const Vector& theta0, const Problem& problem,
                         const Settings& settings, const Stopwatch& clock, MatrixInequality* cone,
                         SparseMatrix gradients)
    : BarrierModel(map, theta0, {}, active_constraints(problem, clock), problem.c0,
                   free_costs(problem),
                   {problem.x0_norm, problem.x0_norm > 0 ? std::min(problem.x0_norm, 1.0) : 1},
                   {settings.tolerance, 0, 30 / settings.tolerance}, cone),
      clock_(clock),
      gradients_(std::move(gradients)),
      conditions_(problem.conditions(*constraints_.rows)),
      least_gradient_(settings.least_gradient) {}

Residual OneDecision::data_residuals(const Vector& gradients, Vector& multipliers) const {
  return conditions_.certify(z_, gradients, multipliers, least_gradient_);
}

void OneDecision::factor(const Vector& z_diagonal) {
  clock_.require(factor_seconds_);
  const Stopwatch watch;
  factor_system(z_diagonal);
  factor_seconds_ = watch.seconds();
}

DecisionOnBlocks::DecisionOnBlocks(const ParameterMap& map, SparseMatrix gradients,
                                   const Vector& theta0, const Problem& problem,
                                   const Settings& settings, const Stopwatch& clock)
    : OneDecision(map, theta0, problem, settings, clock, nullptr, std::move(gradients)),
      is_separable_(map.count()) {
  for (Index j = 0; j < map.count(); ++j) {
    const SparseMatrix::InnerIterator entry(map.basis(), j);
    is_separable_[j] = map.basis().col(j).nonZeros() == 1 && gradients_.col(j).nonZeros() <= 1 &&
                       map.order(map.place(entry.row()).block) == 1;
  }
  coupled_ = positions(is_separable_.array() == 0);
}

// Returns the change in z for a change in the gradients.
Vector DecisionOnBlocks::response(Vector gradient) const {
  clock_.require();
  constraints_.rows->solve_top(gradient);
  return gradient;
}

void DecisionOnBlocks::factor_system(const Vector& z_diagonal) {
  separable_inverses_ = is_separable_;
  if (cone_.is_imposed())
    separable_inverses_.array() /=
        1 + is_separable_.cwiseProduct(blocks_.hessian_product(is_separable_)).array();
  factor_rows(z_diagonal + sparse_product(gradients_.cwiseAbs2(), separable_inverses_));
  form_matrix();
  if (!cholesky_with_ridge(factor_)) throw LostDefiniteness();
}

// Forms the matrix in θ, by one solve for each parameter or each variable, whichever are fewer.
void DecisionOnBlocks::form_matrix() {
  const Index m = coupled_.size(), n = z_.size();
  const auto coupled_image = [&](Vector gradient) {
    return gathered(adjoint(response(std::move(gradient))), coupled_);
  };
  Matrix by_variable(m, m > n ? n : 0);
  for (Index i = 0; i < by_variable.cols(); ++i)
    by_variable.col(i) = coupled_image(Vector::Unit(n, i));
  if (factor_.rows() != m) factor_ = large_matrix(m, m);
  for (Index j = 0; j < m; ++j) {
    const auto gradient = gradients_.col(coupled_[j]);
    if (m > n) factor_.col(j).tail(m - j) = by_variable.bottomRows(m - j) * gradient;
    if (m <= n) factor_.col(j) = coupled_image(gradient);
  }
  factor_.diagonal() += ridged_diagonal_ = 1 + kRidge * factor_.diagonal().array().abs();
  if (cone_.is_imposed()) blocks_.add_hessian(coupled_, factor_);
}

int DecisionOnBlocks::solve(Parts& parts, double allowed_error) {
  constexpr int kMostRefinements = 8;
  const auto whole = [&](const Vector& part) {
    Vector step = Vector::Zero(map_.count());
    scatter(part, coupled_, step);
    return step;
  };
  const auto apply = [&](const Vector& part) -> Vector {
    const Vector step = whole(part);
    Vector image = adjoint(response(gradients(step)));
    if (cone_.is_imposed()) image += blocks_.hessian_product(step);
    return gathered(image, coupled_) + ridged_diagonal_.cwiseProduct(part);
  };
  const auto precondition = [&](Vector part) {
    lapack::cholesky_solve(factor_, part);
    return part;
  };
  const Vector side = parts.theta;
  int products = 0;
  parts.z += gradients(separable_inverses_.cwiseProduct(side));
  eliminate(parts, [&](const Vector& whole_rhs) {
    const Vector rhs = gathered(whole_rhs, coupled_);
    constexpr double kLoosestSolve = 1e-10;
    const double goal = std::min(allowed_error, kLoosestSolve * rhs.norm());
    const auto is_small = [&](const Vector& residual) { return residual.norm() <= goal; };
    Vector part = 0 * rhs;
    products =
        conjugate_gradient(apply, precondition, is_small, kMostRefinements, rhs, part).products;
    return whole(part);
  });
  parts.theta += separable_inverses_.cwiseProduct(side - adjoint(parts.z));
  return products;
}

}  // namespace iqp
