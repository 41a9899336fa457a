#include "iqp/estimator/models/objective_map.hpp"

#include <cmath>

#include "iqp/conic/cone_barrier.hpp"

namespace iqp {

ObjectiveMap::ObjectiveMap(const ParameterMap& map, Vector first_R, ObjectiveData data,
                           Polyhedra sets)
    : data_(std::move(data)),
      sets_(std::move(sets)),
      family_(map, sets_.size(), std::move(first_R)) {
  if (!has_boundary()) prepare_products();
  pattern_ = pattern_if_quicker(objective(Vector::Zero(count())).hessian(), sets_, !blocks_);
  if (!pattern_) sets_.densify();
}

void ObjectiveMap::prepare_products() {
  const Index n = sets_.size(), sizes = family_.size_count();
  IndexVector keys = IndexVector::LinSpaced(count(), n, n + count() - 1);
  keys.segment(1, sizes) = family_.members();
  for (Index j = 1 + sizes; j < leading_count(); ++j) keys[j] = (j - 1 - sizes) % n;
  if (family_.pattern()) keys.tail(family_.pair_count()) = family_.pattern()->pair_variables();
  // Forming the matrix takes n³ for each decision, and products are quicker but for a small n.
  const bool is_sparse =
      family_.map().packed_size() + data_.fixed_G.nonZeros() <= kSparseShare * n * n;
  if (family_.pattern() || (2 * n >= kMostIfSeparable && is_sparse))
    blocks_ = blocks_by_key(keys, kMostInBlock);
  cell_rows_ = (keys.array() < n).select(keys, -1);
}

Mask ObjectiveMap::is_logarithm() const {
  Mask found = Mask::Constant(count(), !family_.is_linear());
  found[0] = true;
  found.segment(1 + family_.size_count(), leading_count() - 1 - family_.size_count()).setZero();
  return found;
}

Index ObjectiveMap::dense_count() const {
  if (blocks_) return 0;
  const Index effects = sets_.size() * (data_.regressors.rows() - 1);
  if (effects > kMostDense && !has_boundary()) return leading_count() - effects;
  return family_.pair_count() <= kMostDense ? count() : leading_count();
}

Vector ObjectiveMap::curved_step(Vector step, const Vector& shares) const {
  const Index n = sets_.size(), p = data_.regressors.rows();
  auto sizes = step.segment(1, family_.size_count());
  Eigen::Map<Matrix> effects(step.data() + 1 + sizes.size(), n, p);
  if (!has_boundary()) effects.array().colwise() *= shares.array();
  if (!family_.is_linear()) {
    // A variable's curvature is the level and its size, less the mean size.
    const double mean = sizes.mean();
    for (Index k = 0; k < sizes.size(); ++k) {
      const Index j = family_.members()[k];
      const ReciprocalStep straight(shares[j] * (step[0] + sizes[k] - mean));
      sizes[k] = straight.log_change;
      effects.row(j) *= straight.share;
    }
    if (step[0] != 0) step[0] = sizes.mean();
    sizes.array() += mean - sizes.mean();
    step.tail(family_.pair_count()) =
        step.tail(family_.pair_count()).cwiseMax(-kLongestLog).cwiseMin(kLongestLog);
    return step;
  }
  return is_logarithm().select(step.cwiseMax(-kLongestLog).cwiseMin(kLongestLog), step);
}

Vector ObjectiveMap::least_theta(const Vector& theta, const Vector& curvatures) const {
  Vector least = Vector::Constant(count(), -HUGE_VAL);
  if (family_.is_linear()) return least;
  const Index sizes = family_.size_count();
  least.segment(1, sizes) =
      gathered(curvatures, family_.members()).array().log() + theta.segment(1, sizes).mean();
  return least;
}

CellBounds ObjectiveMap::cell_bounds() const {
  return {sets_.lower.topRows(sets_.size()), sets_.upper.topRows(sets_.size())};
}

void ObjectiveMap::write_share(Index first, Index decision_count, Writer& out) const {
  ObjectiveData share = data_;
  share.known_costs = data_.known_costs.middleCols(first, decision_count);
  share.regressors = data_.regressors.middleCols(first, decision_count);
  out(MapKind::kObjective, family_.map(), family_.first_R(), share,
      sets_.share(first, decision_count));
}

std::optional<ForwardProblems> ObjectiveMap::problems(const Vector& theta) const {
  const auto at = std::make_shared<Objective>(objective(theta));
  const auto cost = [at](Index decision) { return at->cost(decision); };
  return qp_problems(pattern_, at->hessian(), cost, sets_);
}

std::optional<Penalty> ObjectiveMap::penalty(const Vector& theta) const {
  const Vector& weights = data_.weights;
  if (weights.size() == 0) return std::nullopt;
  const auto at = std::make_shared<Objective>(objective(theta));
  return Penalty{weights.cwiseProduct(at->user_entries() - data_.target),
                 [at, &weights](const Vector& step) -> Vector {
                   return weights.cwiseProduct(at->user_change(step));
                 },
                 [at, &weights](const Vector& residuals) {
                   return at->user_adjoint(weights.cwiseProduct(residuals));
                 }};
}

Matrix ObjectiveMap::dense(const Vector& packed) const {
  Matrix found = Matrix::Zero(sets_.size(), sets_.size());
  family_.map().unpack(packed, found);
  return found;
}

bool ObjectiveMap::admits(const Vector& theta, const Vector& step) const {
  if (!has_boundary()) return true;
  const Vector slack = family_.map().above_floor(theta.segment(1, family_.size_count()));
  const Vector change = family_.map().change(step.segment(1, family_.size_count()));
  return negative_part(dense(kShareToBoundary * slack + change), kSumRounding * slack.norm())
             .size() == 0;
}

// The Hessian of −log det G, which shortens a step in just the directions where G nears the
// boundary.
void ObjectiveMap::add_boundary_metric(const Vector& theta, double damping,
                                       MatrixRef matrix) const {
  if (!has_boundary()) return;
  const Index sizes = family_.size_count();
  const double norm = family_.map().above_floor(theta.segment(1, sizes)).norm();
  ConeBarrier barrier(family_.map());
  barrier.impose(theta.segment(1, sizes), kFactorRounding * norm + kTinySize, damping);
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
Vector ObjectiveMap::own_step(Vector changes) const {
  if (!family_.is_linear()) changes[0] += changes.segment(1, family_.size_count()).mean();
  return changes;
}

Vector ObjectiveMap::growth_step(Index variable) const {
  Vector step = Vector::Zero(count());
  step.segment(1, family_.size_count()) = (family_.members().array() == variable).cast<double>();
  return own_step(std::move(step));
}

}  // namespace iqp
