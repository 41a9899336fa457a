#include "iqp/conic/gap/few_decisions.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/conjugate_gradient.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {
namespace {

// Exact decisions start with this multiple of the least σ, so that the first steps are smooth.
constexpr double kFirstSigma = 1e3;
constexpr double kUnitRounding = 2e-16;

}  // namespace

using lapack::Op;

bool FewDecisions::suits(const Design& design) {
  const Index n = design.size();
  return n >= 60 && 4 * design.phi.cols() <= n && 2 * design.map.count() == n * (n + 1) &&
         design.map.block_count() == 1;
}

FewDecisions::FewDecisions(const Design& design, const Vector& theta0, const GapData& data,
                           double tolerance, const Stopwatch& clock)
    : design_(design),
      theta0_(theta0),
      constants_(data.constants),
      sigma_(data.sigma),
      exactness_(data.exactness),
      first_sigma_(sigma_ >= GapTerm::least_sigma(design)
                       ? sigma_
                       : kFirstSigma * GapTerm::least_sigma(design)),
      tolerance_(tolerance),
      clock_(clock),
      projections_(data.sets),
      term_(design, constants_, projections_, first_sigma_),
      anchor_(term_.z()),
      X_(design.phi.topRows(design.size())),
      first_gradients_(design.gradients(theta0)) {
  const Index n = design.size();
  const auto gram = [&](MatrixView rows) {
    return lapack::product(Op::kTransposed, Op::kPlain, rows, rows);
  };
  point_overlaps_ = gram(X_) / 2;
  feature_overlaps_ = gram(design.phi.bottomRows(design.phi.rows() - n - 1));
  constant_overlaps_ = gram(design.phi.middleRows(n, 1));
  move_to(anchor_);
}

// Returns the amount by which w lowers the gradients, without the cone.
Matrix FewDecisions::linear_change(const Matrix& w, double cost_weight) const {
  const Matrix scaled_duals = w.array().colwise() * design_.scale.array();
  Matrix change =
      lapack::product(Op::kPlain, Op::kPlain, scaled_duals, cost_weight * constant_overlaps_);
  change.array().colwise() *= design_.is_cost_free.array();
  lapack::gemm(Op::kPlain, Op::kPlain, 1, scaled_duals,
               point_overlaps_ + cost_weight * feature_overlaps_, 1, change);
  lapack::gemm(Op::kPlain, Op::kPlain, 0.5, X_,
               lapack::product(Op::kTransposed, Op::kPlain, scaled_duals, X_), 1, change);
  change.array().colwise() *= design_.scale.array();
  return change;
}

// Returns what the projection onto the cone adds to the gradients.
Matrix FewDecisions::lift(const Matrix& w) const {
  Matrix lifted = cone_->lift(w.array().colwise() * design_.scale.array());
  lifted.array().colwise() *= design_.scale.array();
  return lifted;
}

// Multiplies by H, the negative Jacobian of the gradients in w. The cone's part is a finite
// difference.
Matrix FewDecisions::curvature(const Matrix& direction) const {
  Matrix image = linear_change(direction);
  if (!cone_ || !(image.norm() > 0)) return image;
  constexpr double kDifferenceShare = 1e-7;  // about the root of the precision
  const double length =
      kDifferenceShare * (first_gradients_.norm() + gradients_.norm()) / image.norm();
  return image -= (lift(w_ + length * direction) - cone_term_) / length;
}

void FewDecisions::move_to(Matrix w) {
  w_ = std::move(w);
  gradients_ = first_gradients_ - linear_change(w_);
  if (cone_) gradients_ += cone_term_ = lift(w_);
  term_.evaluate_at(gradients_ + (term_.sigma() - sigma_) * anchor_);
}

Residual FewDecisions::measure() {
  scale_ = 2 * theta0_.norm() + design_.leverage() * term_.z().norm() + kTinyDivisor;
  last_imbalance_ = std::exchange(imbalance_, design_.adjoint(term_.z() - w_).norm());
  proximal_gradient_ = (term_.sigma() - sigma_) * (term_.z() - anchor_).norm();
  Residual residual = balance_residual(proximal_gradient_, exactness_ * gradients_.norm(),
                                       gradients_.norm() + constants_.norm());
  residual.stationarity = std::max(residual.stationarity, relative(imbalance_, scale_));
  return residual;
}

void FewDecisions::keep() {
  best_w_ = w_;
  term_.report(best_);
}

ConvexSolution FewDecisions::best() const {
  const ParameterMap& map = design_.map;
  ConvexSolution found = best_;
  found.theta = theta0_ - design_.adjoint(best_w_);
  const Matrix part =
      cone_ ? negative_part(map.block(map.above_floor(found.theta.head(map.count())), 0))
            : Matrix();
  found.cone_multiplier =
      part.size() > 0 ? Vector(flattened(part)) : Vector::Zero(map.packed_size());
  if (part.size() > 0) found.theta.head(map.count()) += map.coordinates(found.cone_multiplier);
  if (proof_) {
    found.z = flattened(*proof_);
    found.cone_multiplier.setZero();
  }
  return found;
}

bool FewDecisions::impose_cone_if_violated(double) {
  if (cone_) return false;
  const ParameterMap& map = design_.map;
  Vector excess = map.above_floor((theta0_ - design_.adjoint(w_)).head(map.count()));
  if (lapack::cholesky(map.block(excess, 0))) return false;
  cone_.emplace(map.block(map.above_floor(theta0_.head(map.count())), 0), X_);
  anchor_ = term_.z();
  term_.set_sigma(first_sigma_);
  move_to(w_);
  return true;
}

// Moves the proximal term's anchor to z and lowers σ, once w has caught up with z. As z is a
// gradient over σ, its rounding grows when σ falls, and that sets a floor for σ.
bool FewDecisions::update_anchor() {
  const double leverage = design_.leverage(), allowed_error = kGoalShare * tolerance_ * scale_;
  const double gradient_terms =
      gradients_.norm() + constants_.norm() + leverage * leverage * w_.norm();
  const double least_sigma = kUnitRounding * gradient_terms * leverage / allowed_error;
  constexpr double kShareOfMove = 0.05;  // of z from its anchor, by which w may still be off
  const bool is_settled =
      imbalance_ <= std::max(kShareOfMove * leverage * (term_.z() - anchor_).norm(), allowed_error);
  constexpr double kNearlyMet = 1e-5;
  const bool is_at_rounding = least_sigma > term_.sigma() && imbalance_ < kNearlyMet * scale_ &&
                              2 * imbalance_ > last_imbalance_;
  if (!is_settled && !is_at_rounding) return false;
  anchor_ = term_.z();
  term_.set_sigma(is_at_rounding ? least_sigma
                                 : std::max({sigma_, term_.sigma() / 10,
                                             std::min(least_sigma, term_.sigma())}));
  term_.evaluate_at(gradients_ + (term_.sigma() - sigma_) * anchor_);
  return true;
}

void FewDecisions::linearize() {
  const bool has_moved = first_sigma_ > sigma_ && update_anchor();
  term_.linearize();
  if (!has_moved || sigma_ > 0) return;
  // The proximal gradient tends to the least imbalance of any model.
  if (2 * proximal_gradient_ > std::exchange(gradient_at_anchor_, proximal_gradient_)) seek_proof();
}

Matrix FewDecisions::on_face(Matrix direction) const {
  projections_.apply_derivative(direction);
  return direction;
}

// Inverts H without the cone. Constraints that are active at z regularise it: a few rows are
// imposed exactly, and the others count as a ridge of about their share of z's entries.
OverlapInverse FewDecisions::preconditioner(double effective_sigma, double cost_weight) const {
  constexpr double kMostActiveRows = 1000, kLeastRidge = 1e-5;
  const double n = X_.rows(), count = X_.cols(),
               bounds = (projections_.is_free.array() == 0).count();
  double rows = 0;
  for (const Matrix& held : projections_.active_rows) rows += held.cols();
  const bool holds_rows = bounds == 0 && rows <= kMostActiveRows;
  const double share = holds_rows ? kLeastRidge : std::max(count / 2, (rows + bounds) / count) / n;
  Matrix ridge =
      cost_weight * (feature_overlaps_ + design_.is_cost_free.mean() * constant_overlaps_) +
      share * point_overlaps_;
  constexpr double kOverlapRidge = 1e-10;  // for dependent decisions
  ridge.diagonal().array() += effective_sigma / std::pow(design_.scale.mean(), 2) +
                              kOverlapRidge * (ridge + point_overlaps_).trace();
  OverlapInverse inverse(X_, design_.scale, ridge);
  if (holds_rows) inverse.hold(projections_.active_rows);
  return inverse;
}

// Adds to x the solution of (I + P·product/σ)·x = rhs, on the face where the projection's
// derivative P is the identity.
template <typename Product, typename IsSmall>
int FewDecisions::solve_on_face(const Product& product, const IsSmall& is_small,
                                double effective_sigma, double cost_weight, Matrix rhs,
                                Matrix& x) const {
  constexpr int kMostProducts = 1000;
  const OverlapInverse inverse = preconditioner(effective_sigma, cost_weight);
  const auto apply = [&](const Matrix& v) -> Matrix {
    clock_.require();
    return v + on_face(product(v)) / effective_sigma;
  };
  const auto precondition = [&](const Matrix& v) { return on_face(inverse.solve(v)); };
  return conjugate_gradient(apply, precondition, is_small, kMostProducts, std::move(rhs), x)
      .products;
}

// Returns the component of z that moves no parameter, or nothing if it has none. That null space
// does not depend on the weights, so G and the costs are weighted alike.
std::optional<Matrix> FewDecisions::null_part(const Matrix& z) const {
  const double cost_weight =
      point_overlaps_.trace() / (constant_overlaps_ + feature_overlaps_).trace();
  constexpr double kSigmaShare = 1e-7;  // of H, and well above its rounding
  const double effective_sigma =
      kSigmaShare * point_overlaps_.diagonal().mean() * std::pow(design_.scale.mean(), 2);
  const auto product = [&](const Matrix& v) { return linear_change(v, cost_weight); };
  constexpr double kForcing = 1e-4, kLeastGain = 3;  // refinement gains more, until rounding
  Matrix part = on_face(z);
  for (double last_size = HUGE_VAL; part.norm() > kUnitRounding * z.norm();) {
    const Matrix rhs = -on_face(product(part)) / effective_sigma;
    const double size = rhs.norm();
    if (!(kLeastGain * size < std::exchange(last_size, size))) return part;
    const auto is_small = [&](const Matrix& rest) { return rest.norm() <= kForcing * size; };
    solve_on_face(product, is_small, effective_sigma, cost_weight, rhs, part);
  }
  return std::nullopt;
}

// Farkas' lemma: no model is exact if some z within its limits has Σ zₖφₖᵀ = 0 and gᵀz > 0.
bool FewDecisions::is_proof(const Matrix& z) const {
  const double gradient = gradients_.norm(), constants = constants_.norm();
  const double excused = exactness_ * gradient + tolerance_ * (gradient + constants);
  const double margin = inner<Matrix>(z, gradients_ + constants_) - excused * z.norm();

  const Vector slopes = design_.adjoint(z);
  const Index m = design_.map.count();
  const double least_scale = design_.scale.minCoeff();
  const double size = 2 * theta0_.norm() + constants / (least_scale * design_.phi.norm());
  const double cost_size =
      size * design_.leverage() / (least_scale * std::abs(design_.phi(design_.size(), 0)));
  const double slope =
      size * slopes.head(m).norm() + cost_size * slopes.tail(slopes.size() - m).norm();
  return margin > kProofRadius * slope;
}

// Looks for a proof of infeasibility. The iterates diverge along one, but rounding stops them
// before the rest is negligible. Constraints that the null component violates are imposed in the
// next round. A proof that needs the cone is left to BarrierModel.
void FewDecisions::seek_proof() {
  constexpr int kMostRounds = 4;
  for (int round = 0; round < kMostRounds && !proof_; ++round) {
    const auto direction = null_part(projections_.points);
    if (!direction || !projections_.project(*direction).all()) break;
    projections_.linearize();
    if (is_proof(projections_.points)) proof_ = projections_.points;
  }
  move_to(w_);
  term_.linearize();
}

// Solves (I + P·H/σ)·step = z − w.
int FewDecisions::find_step(const StepTarget&) {
  // With the cone the products are inexact, so a tighter solve gains nothing.
  constexpr double kForcing = 1e-3, kForcingWithCone = 1e-2;
  const double effective_sigma = term_.sigma(), tolerance = cone_ ? kForcingWithCone : kForcing;
  const Matrix mismatch = term_.z() - w_;
  Matrix rhs = on_face(mismatch);
  step_ = mismatch - rhs;
  rhs -= on_face(curvature(step_)) / effective_sigma;
  const double goal = tolerance * tolerance * inner(mismatch, linear_change(mismatch));
  const auto is_small = [&](const Matrix& residual) {
    return inner(residual, linear_change(residual)) <= goal;
  };
  const auto product = [&](const Matrix& v) { return curvature(v); };
  const int products = solve_on_face(product, is_small, effective_sigma, 1, std::move(rhs), step_);
  last_w_ = w_;
  first_slope_ = slope();
  return products;
}

// The slope is that of the objective in θ.
double FewDecisions::try_step(double length) {
  move_to(last_w_ + length * step_);
  return first_slope_ < 0 ? slope() / -first_slope_ : 0;
}

}  // namespace iqp
