#include "iqp/fit/few_decisions.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

bool FewDecisions::suits(const Design& design) {
  const Index n = design.size();
  return n >= 60 && 4 * design.phi.cols() <= n && 2 * design.map.count() == n * (n + 1) &&
         design.map.block_count() == 1;
}

FewDecisions::FewDecisions(const Design& design, const Vector& theta0, GapTerm& term,
                           const Settings& settings)
    : design_(design),
      theta0_(theta0),
      term_(term),
      settings_(settings),
      clock_(settings.time_limit),
      X_(design.phi.topRows(design.size())),
      first_gradients_(design.gradients(theta0)) {
  const Index n = design.size();
  const auto gram = [&](MatrixView rows) {
    return lapack::product(Op::kTransposed, Op::kPlain, rows, rows);
  };
  overlaps_ = gram(X_) / 2 + gram(design.phi.bottomRows(design.phi.rows() - n - 1));
  constant_overlaps_ = gram(design.phi.middleRows(n, 1));
}

// What w takes from the gradients, without the cone.
Matrix FewDecisions::linear_change(const Matrix& w) const {
  const Matrix pull = w.array().colwise() * design_.scale.array();
  Matrix change = lapack::product(Op::kPlain, Op::kPlain, pull, constant_overlaps_);
  change.array().colwise() *= design_.is_cost_free.array();
  lapack::gemm(Op::kPlain, Op::kPlain, 1, pull, overlaps_, 1, change);
  lapack::gemm(Op::kPlain, Op::kPlain, 0.5, X_,
               lapack::product(Op::kTransposed, Op::kPlain, pull, X_), 1, change);
  change.array().colwise() *= design_.scale.array();
  return change;
}

// What the cone gives back.
Matrix FewDecisions::lift(const Matrix& w) const {
  Matrix lifted = cone_->lift(w.array().colwise() * design_.scale.array());
  lifted.array().colwise() *= design_.scale.array();
  return lifted;
}

// The cone's part is a finite difference.
Matrix FewDecisions::curvature(const Matrix& direction) const {
  clock_.require();
  Matrix image = linear_change(direction);
  if (!cone_ || !(image.norm() > 0)) return image;
  const double length = 1e-7 * (first_gradients_.norm() + gradients_.norm()) / image.norm();
  return image -= (lift(w_ + length * direction) - lift_) / length;
}

void FewDecisions::move_to(Matrix w) {
  w_ = std::move(w);
  gradients_ = first_gradients_ - linear_change(w_);
  if (cone_) gradients_ += lift_ = lift(w_);
  term_.evaluate_at(gradients_);
  ++step_.evaluations;
}

// (I + P·H/softness)·direction = z − w, by conjugate gradients where the projection P is the
// identity.
Matrix FewDecisions::newton_direction(double tolerance) {
  constexpr int kMostProducts = 1000;
  const double softness = term_.softness();
  const auto on_face = [&](Matrix v) {
    term_.apply_curvature(v);
    return v *= softness;
  };
  term_.linearize();
  Matrix residual = on_face(term_.z() - w_), direction = term_.z() - w_ - residual;
  residual -= on_face(curvature(direction)) / softness;
  // H is close to a mix of the decisions that is the same for every variable.
  Matrix system = std::pow(design_.scale.mean(), 2) * (overlaps_ + constant_overlaps_);
  system.diagonal().array() += softness + 1e-10 * system.trace();
  Matrix mix = Matrix::Identity(system.rows(), system.cols());
  lapack::lu_solve(system, mix);
  const auto precondition = [&](const Matrix& v) {
    return on_face(lapack::product(Op::kPlain, Op::kPlain, v, mix));
  };
  Matrix search = precondition(residual);
  double rho = inner(residual, search);
  const Matrix mismatch = term_.z() - w_;
  const double goal = tolerance * tolerance * inner(mismatch, linear_change(mismatch));
  for (step_.cgs_iterations = 0; step_.cgs_iterations < kMostProducts; ++step_.cgs_iterations) {
    if (step_.cgs_iterations % 4 == 0 && inner(residual, linear_change(residual)) <= goal) break;
    const Matrix image = search + on_face(curvature(search)) / softness;
    const double length = rho / inner(search, image);
    if (!(length > 0)) break;
    direction += length * search;
    residual -= length * image;
    const Matrix preconditioned = precondition(residual);
    const double previous = std::exchange(rho, inner(residual, preconditioned));
    search = preconditioned + rho / previous * search;
  }
  return direction;
}

// On the slope of the objective in θ.
void FewDecisions::line_search(const Matrix& direction) {
  constexpr int kMostTrials = 20;
  const Matrix start = w_;
  const double first_slope = inner<Matrix>(w_ - term_.z(), curvature(direction));
  double short_end = 0, short_slope = first_slope, long_end = 1, long_slope = 0;
  for (step_.length = 1, step_.evaluations = 0;;) {
    move_to(start + step_.length * direction);
    const double slope = inner<Matrix>(w_ - term_.z(), curvature(direction));
    if (std::abs(slope) <= -0.3 * first_slope || (slope < 0 && step_.length == 1) ||
        !(first_slope < 0) || step_.evaluations == kMostTrials)
      return;
    (slope < 0 ? short_end : long_end) = step_.length;
    (slope < 0 ? short_slope : long_slope) = slope;
    step_.length = short_end + (long_end - short_end) *
                                   std::clamp(short_slope / (short_slope - long_slope), 0.1, 0.9);
  }
}

Status FewDecisions::iterate(double tolerance) {
  constexpr int kIdleSteps = 30;
  constexpr double kProofRadius = 1e7;
  const double leverage = design_.scale.maxCoeff() * design_.phi.norm() / std::sqrt(X_.cols());
  const double size =
      2 * theta0_.norm() + term_.constant_norm() / (design_.scale.minCoeff() * design_.phi.norm());
  double best = HUGE_VAL;
  for (int idle = 0;; ++step_.iteration) {
    const double scale = 2 * theta0_.norm() + leverage * term_.z().norm() + 1e-300;
    const double allowed_error = 0.6 * tolerance * scale;
    const double imbalance = design_.adjoint(term_.z() - w_).norm();
    step_.residual = std::max(imbalance / scale, term_.infeasibility());
    step_.merit = step_.residual * step_.residual;
    step_.seconds = clock_.seconds();
    info_.history.push_back(step_);
    if (settings_.observer && settings_.observer(step_)) return Status::kStopped;
    if (imbalance <= allowed_error && term_.infeasibility() <= 0.6 * tolerance)
      return Status::kSolved;
    if (step_.iteration >= settings_.max_iterations) return Status::kMaxIter;
    const double excess = cone_ ? 0 : term_.constraint_excess();
    if (excess > 0 && excess > kProofRadius * size * design_.adjoint(term_.z()).norm())
      return Status::kInfeasible;
    idle = step_.residual < best / 2 ? 0 : idle + 1;
    best = idle == 0 ? step_.residual : best;
    if (idle >= kIdleSteps || !std::isfinite(step_.residual)) return Status::kStalled;

    // Parts of w that change no gradient still bring their rounding.
    const double forces = gradients_.norm() + term_.constant_norm();
    const double allowed_rounding =
        allowed_error * forces / (forces + leverage * leverage * w_.norm() + 1e-300);
    if (imbalance <= std::max(0.05 * leverage * term_.multiplier_change(), allowed_error)) {
      term_.update_multipliers(allowed_rounding);
    }
    if (idle >= 3 && step_.residual < 1e-5) term_.soften(allowed_rounding);
    term_.evaluate_at(gradients_);
    line_search(newton_direction(cone_ ? 1e-2 : 1e-3));
  }
}

GapSolution FewDecisions::run() {
  const Index m = design_.map.count();
  const auto is_inside_cone = [&] {
    Vector excess = design_.map.above_floor((theta0_ - design_.adjoint(w_)).head(m));
    return lapack::cholesky(design_.map.block(excess, 0));
  };
  try {
    move_to(Matrix::Zero(X_.rows(), X_.cols()));
    // A rough answer mostly tells whether the cone binds.
    for (const double tolerance : {std::max(1e-2, settings_.tolerance), settings_.tolerance}) {
      info_.status = iterate(tolerance);
      if (info_.status != Status::kSolved) break;
      if (is_inside_cone()) continue;
      cone_.emplace(design_.map.block(design_.map.above_floor(theta0_.head(m)), 0), X_);
      term_.start_softly();
      move_to(w_);
      info_.status = iterate(settings_.tolerance);
      break;
    }
  } catch (const OutOfTime&) {
    info_.status = Status::kTimeLimit;
  }
  Vector theta = theta0_ - design_.adjoint(w_);
  ConePenalty negative_part(design_.map);
  if (cone_) negative_part.evaluate(theta.head(m));
  if (negative_part.is_active()) theta.head(m) -= negative_part.gradient();
  info_.newton_seconds = clock_.seconds();
  return {std::move(theta), negative_part.next_multiplier(), term_.z(), term_.row_multipliers(),
          std::move(info_)};
}

}  // namespace iqp
