#include "iqp/learn/objective_map.hpp"

#include <cmath>

#include "iqp/convex/cone_barrier.hpp"
#include "iqp/forward/dense_system.hpp"

namespace iqp {

Mask ObjectiveMap::is_logarithm() const {
  Mask found = Mask::Constant(count(), !family_.is_linear());
  found[0] = true;
  found.segment(1 + family_.size_count(), leading_count() - 1 - family_.size_count()).setZero();
  return found;
}

Index ObjectiveMap::dense_count() const {
  constexpr Index kMostDensePairs = 600;
  return family_.pair_count() <= kMostDensePairs ? count() : leading_count();
}

CellLimits ObjectiveMap::cell_limits() const {
  return {sets_.lower.topRows(sets_.size()), sets_.upper.topRows(sets_.size())};
}

std::optional<ForwardProblems> ObjectiveMap::problems(const Vector& theta) const {
  const Objective at = objective(theta);
  const auto parts = std::make_shared<std::pair<Matrix, Matrix>>(at.hessian(), at.costs());
  return ForwardProblems{theta, [this, parts] {
                           return std::make_unique<DenseSystem>(parts->first, parts->second, sets_);
                         }};
}

double ObjectiveMap::penalty(const Vector& theta) const {
  if (!has_penalty()) return 0;
  return data_.weights.cwiseProduct(objective(theta).user_matrix() - data_.target).squaredNorm();
}

Matrix ObjectiveMap::dense(const Vector& packed) const {
  Matrix found = Matrix::Zero(sets_.size(), sets_.size());
  family_.map().unpack(packed, found);
  return found;
}

bool ObjectiveMap::admits(const Vector& theta, const Vector& step) const {
  constexpr double kMostShare = 0.9, kRounding = 1e-14;  // of the way to the boundary, and of G
  if (!has_boundary()) return true;
  const Vector slack = family_.map().above_floor(theta.segment(1, family_.size_count()));
  const Vector change = family_.map().change(step.segment(1, family_.size_count()));
  return negative_part(dense(kMostShare * slack + change), kRounding * slack.norm()).size() == 0;
}

// The Hessian of −log det G, which shortens a step in just the directions where G nears the
// boundary.
void ObjectiveMap::add_boundary_metric(const Vector& theta, double damping,
                                       MatrixRef matrix) const {
  constexpr double kShift = 1e-10;  // of G, which may be singular
  if (!has_boundary()) return;
  const Index sizes = family_.size_count();
  const double norm = family_.map().above_floor(theta.segment(1, sizes)).norm();
  ConeBarrier barrier(family_.map());
  barrier.impose(theta.segment(1, sizes), kShift * norm + 1e-100, damping);
  barrier.add_hessian(positions(Mask::Constant(sizes, true)), matrix.block(1, 1, sizes, sizes));
}

Vector ObjectiveMap::log_sizes(const Vector& theta) const {
  Vector logs = Vector::Zero(sets_.size());
  if (family_.is_linear()) return logs;
  const auto sizes = theta.segment(1, family_.size_count()).array();
  scatter((theta[0] + sizes - sizes.mean()).matrix(), family_.members(), logs);
  return logs;
}

// The sizes count less their mean, so the level makes up for that.
Vector ObjectiveMap::growth_step(Index variable) const {
  Vector step = Vector::Zero(count());
  step[0] = 1.0 / family_.size_count();
  step.segment(1, family_.size_count()) = (family_.members().array() == variable).cast<double>();
  return step;
}

}  // namespace iqp
