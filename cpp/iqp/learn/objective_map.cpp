#include "iqp/learn/objective_map.hpp"

#include <cmath>

#include "iqp/convex/cone_barrier.hpp"
#include "iqp/forward/dense_system.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp {

using lapack::Op;

ObjectiveMap::ObjectiveMap(const ParameterMap& map, Vector first_R, ObjectiveFrame frame,
                           const Polyhedra& sets)
    : frame_(std::move(frame)),
      sets_(sets),
      n_(sets.size()),
      p_(frame_.regressors.rows()),
      family_(map, n_, std::move(first_R)) {}

// A fixed cost is known about x = 0, so about the mean it follows G and F.
void ObjectiveMap::tie_fixed_costs(Matrix& W) const {
  for (Index j = 0; j < n_; ++j) {
    if (frame_.is_cost_fixed[j]) W(j, n_) = W.row(j).head(n_ + p_).dot(frame_.origin) - W(j, n_);
  }
}

Matrix ObjectiveMap::linear_parts(const Vector& theta, CurvatureFamily& family) const {
  family.move_to(theta.segment(1, family.size_count()), theta.tail(family.pair_count()));
  Matrix W(n_, n_ + p_ + 1);
  W << family.G(), (-family.squares()).asDiagonal() * effects(theta),
      Vector::Constant(n_, std::exp(-theta[0]));
  tie_fixed_costs(W);
  return W;
}

Matrix ObjectiveMap::linear_change(const Vector& step) const {
  Matrix W(n_, n_ + p_ + 1);
  Vector logs;
  W.leftCols(n_) =
      family_.change(step.segment(1, family_.size_count()), step.tail(family_.pair_count()), logs);
  W.middleCols(n_, p_) =
      (-family_.squares()).asDiagonal() * (effects(step) + logs.asDiagonal() * effects(theta_));
  W.col(n_ + p_) = -step[0] * W_.col(n_ + p_);
  tie_fixed_costs(W);
  return W;
}

Vector ObjectiveMap::linear_adjoint(Matrix by_entry, Index count) const {
  for (Index j = 0; j < n_; ++j) {
    if (!frame_.is_cost_fixed[j]) continue;
    by_entry.row(j).head(n_ + p_) += by_entry(j, n_) * frame_.origin.transpose();
    by_entry(j, n_) = 0;
  }
  Vector slopes(count);
  slopes[0] = -by_entry.col(n_ + p_).dot(W_.col(n_ + p_));
  const Matrix by_effect = (-family_.squares()).asDiagonal() * by_entry.middleCols(n_, p_);
  slopes.segment(1 + family_.size_count(), n_ * p_) = flattened(by_effect);
  family_.adjoint(by_entry.leftCols(n_), by_effect.cwiseProduct(effects(theta_)).rowwise().sum(),
                  slopes.segment(1, family_.size_count()), slopes.tail(count - leading_count()));
  return slopes;
}

ObjectiveMap::ForwardData ObjectiveMap::data(const Vector& theta) const {
  CurvatureFamily family = family_;
  const Matrix W = linear_parts(theta, family);
  ForwardData found{family.G() + W(0, n_ + p_) * frame_.fixed_G,
                    W(0, n_ + p_) * frame_.known_costs};
  lapack::gemm(Op::kPlain, Op::kPlain, 1, W.middleCols(n_, p_), frame_.regressors, 1, found.costs);
  return found;
}

std::optional<Prediction> ObjectiveMap::predict(Vector theta, double mu, const Prediction* near,
                                                const Resources& resources) const {
  const ForwardData own = data(theta);
  PathPoints path = near ? near->path : PathPoints(n_, sets_.row_count(), sets_.count());
  const auto make_system = [&] { return std::make_unique<DenseSystem>(own.G, own.costs, sets_); };
  if (!decide(make_system, mu, near != nullptr, resources, path)) return std::nullopt;
  Matrix seen = path.points;
  return Prediction{std::move(theta), mu, std::move(path), std::move(seen)};
}

void ObjectiveMap::find_curvatures(const Prediction& at, const Matrix& residuals,
                                   const Matrix& weights, const Resources& resources) {
  const ForwardData own = data(at.theta);
  curvatures_.emplace(sets_, resources.threads);
  scores_.resizeLike(residuals);
  parallel_for(sets_.batch_count(), resources.threads, [&](Index batch) {
    resources.clock.require();
    DenseSystem system(own.G, own.costs, sets_);
    CentralPath path(system);
    Matrix square(n_, n_);
    const Index first = sets_.batch_start(batch);
    for (Index k = first; k < sets_.batch_start(batch + 1); ++k) {
      path.linearize(k, at.mu, at.path, k);
      Matrix P = system.sensitivity();
      lapack::gemv(Op::kPlain, -1, P, weights.col(k).cwiseProduct(residuals.col(k)), 0,
                   scores_.col(k));
      P = P * weights.col(k).cwiseSqrt().asDiagonal();
      lapack::syrk(Op::kPlain, P, 0, square);
      curvatures_->set(batch, k - first, square);
    }
  });
}

void ObjectiveMap::linearize(const Prediction& at, const Matrix& residuals, const Matrix& weights,
                             const Resources& resources) {
  find_curvatures(at, residuals, weights, resources);
  theta_ = at.theta;
  W_ = linear_parts(theta_, family_);
  inputs_.resize(sets_.count(), n_ + p_);
  inputs_ << at.seen.transpose(), frame_.regressors.transpose();
  known_ = frame_.known_costs.transpose();
  if (!frame_.fixed_G.isZero(0))
    lapack::gemm(Op::kPlain, Op::kPlain, 1, inputs_.leftCols(n_), frame_.fixed_G, 1, known_);
}

Matrix ObjectiveMap::gradient_changes(const Vector& step) const {
  const Matrix W = linear_change(step);
  Matrix changes = W(0, n_ + p_) * known_.transpose();
  lapack::gemm(Op::kPlain, Op::kTransposed, 1, W.leftCols(n_ + p_), inputs_, 1, changes);
  return changes;
}

Vector ObjectiveMap::adjoint(MatrixView by_decision, Index first) const {
  const Index decisions = by_decision.cols();
  Matrix by_entry(n_, n_ + p_ + 1);
  lapack::gemm(Op::kPlain, Op::kPlain, 1, by_decision, inputs_.middleRows(first, decisions), 0,
               by_entry.leftCols(n_ + p_));
  by_entry.col(n_ + p_) =
      by_decision.cwiseProduct(known_.middleRows(first, decisions).transpose()).rowwise().sum();
  return linear_adjoint(std::move(by_entry), count());
}

Vector ObjectiveMap::gradient(Index first, Index decisions) const {
  return adjoint(scores_.middleCols(first, decisions), first);
}

Matrix ObjectiveMap::about_zero(const Matrix& W) const {
  Matrix U = W.leftCols(n_ + p_);
  U.col(n_) = 2 * W.col(n_) - lapack::product(Op::kPlain, W.leftCols(n_ + p_), frame_.origin);
  return U;
}

Matrix ObjectiveMap::user_matrix(const Vector& theta) const {
  CurvatureFamily family = family_;
  return std::exp(theta[0]) * about_zero(linear_parts(theta, family));
}

Matrix ObjectiveMap::user_change(const Vector& step) const {
  return std::exp(theta_[0]) * about_zero(linear_change(step) + step[0] * W_);
}

Matrix ObjectiveMap::user_errors(MatrixView root) const {
  Matrix variances = Matrix::Zero(n_, n_ + p_);
  for (Index k = 0; k < root.cols(); ++k) variances += user_change(root.col(k)).cwiseAbs2();
  return variances.cwiseSqrt();
}

Vector ObjectiveMap::user_adjoint(const Matrix& by_entry) const {
  Matrix by_part = Matrix::Zero(n_, n_ + p_ + 1);
  for (Index a = 0; a < n_ + p_; ++a)
    by_part.col(a) = by_entry.col(a) - (a == n_ ? 0 : frame_.origin[a]) * by_entry.col(n_);
  Vector slopes = linear_adjoint(by_part, count());
  slopes[0] = inner(by_part, W_);
  return std::exp(theta_[0]) * slopes;
}

double ObjectiveMap::penalty(const Vector& theta) const {
  return has_penalty()
             ? frame_.weights.cwiseProduct(user_matrix(theta) - frame_.target).squaredNorm()
             : 0;
}

Vector ObjectiveMap::penalty_gradient() const {
  if (!has_penalty()) return Vector::Zero(count());
  return user_adjoint(frame_.weights.cwiseAbs2().cwiseProduct(user_matrix(theta_) - frame_.target));
}

Vector ObjectiveMap::penalty_product(const Vector& step) const {
  if (!has_penalty()) return Vector::Zero(count());
  return user_adjoint(frame_.weights.cwiseAbs2().cwiseProduct(user_change(step)));
}

// G less its floor, which for a linear family is the map's own offset.
Matrix ObjectiveMap::cone_slack() const {
  Matrix slack = Matrix::Zero(n_, n_);
  family_.map().unpack(family_.map().above_floor(theta_.segment(1, family_.size_count())), slack);
  return slack;
}

bool ObjectiveMap::admits(const Vector& step) const {
  constexpr double kLeastShare = 0.1;
  const Index sizes = family_.size_count();
  if (!step.allFinite() || std::abs(step[0]) > kLongestLog) return false;
  if (!family_.is_linear()) {
    return std::max(step.segment(1, sizes).lpNorm<Eigen::Infinity>(),
                    step.tail(family_.pair_count()).lpNorm<Eigen::Infinity>()) <= kLongestLog;
  }
  if (sizes == 0) return true;
  const Matrix slack = cone_slack();
  return negative_part((1 - kLeastShare) * slack + linear_change(step).leftCols(n_),
                       1e-14 * slack.norm())
             .size() == 0;
}

// The Hessian of −log det G, which shortens a step in just the directions where G nears the
// boundary.
void ObjectiveMap::add_boundary_metric(double damping, MatrixRef matrix) const {
  const Index sizes = family_.size_count();
  if (!family_.is_linear() || sizes == 0) return;
  ConeBarrier barrier(family_.map());
  barrier.impose(theta_.segment(1, sizes), 1e-10 * cone_slack().norm() + 1e-100, damping);
  barrier.add_hessian(positions(Mask::Constant(sizes, true)), matrix.block(1, 1, sizes, sizes));
}

}  // namespace iqp
