#include "iqp/estimator/statistics/uncertainty.hpp"

#include <cmath>

#include "iqp/estimator/least_squares/gauss_newton.hpp"
#include "iqp/linalg/eigendecomposition.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/parallel.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {

using lapack::Op;

namespace {

Matrix scaled_on_both_sides(const Matrix& matrix, const Vector& scales) {
  return scales.asDiagonal() * matrix * scales.asDiagonal();
}

}  // namespace

bool Profile::admits(const Vector& theta) const {
  return map_.clamped(theta) == theta && map_.admits(at_->theta, theta - at_->theta);
}

std::optional<Vector> Profile::rises(const Vector& theta, const IndexVector& decisions) const {
  const auto after = at_->moved(theta, at_->mu, decisions);
  if (!after) return std::nullopt;
  Vector found(decisions.size());
  for (Index k = 0; k < found.size(); ++k) {
    const auto observed = targets_->cells.col(decisions[k]);
    found[k] = precisions_.cwiseProduct(targets_->weights.col(decisions[k]))
                   .dot((after->cells().col(k) - observed).cwiseAbs2() -
                        (at_->cells().col(decisions[k]) - observed).cwiseAbs2());
  }
  return found;
}

// A few decisions mostly settle it, so their number is doubled until they do. By chance, the others
// lower χ² by k² only at k standard deviations.
bool Profile::allows(const Vector& theta, double most_rise) const {
  if (!admits(theta)) return false;
  const Index count = at_->decisions.size();
  Index stride = 1;
  while (stride * kLanes < count) stride *= 2;
  double rise = 0;
  // The first round takes the multiples of the stride, and each other one the places between.
  for (Index first = 0; first < stride && rise <= most_rise + kBeyondChance * kRuledOut;
       first = stride / 2) {
    const auto found = rises(
        theta, first + stride * index_range(0, (count - first + stride - 1) / stride).array());
    if (!found) return false;
    rise += found->sum();
    if (first > 0) stride /= 2;
    if (stride == 1) break;
  }
  return rise <= most_rise;
}

PredictionPtr Profile::within(const Vector& theta, double most_rise) const {
  return allows(theta, most_rise) ? at_->moved(theta, at_->mu) : nullptr;
}

double Profile::rise_after(const Vector& step) const {
  const auto after = at_->moved(at_->theta + step.tail(map_.count()), at_->mu * std::exp(step[0]));
  return after ? precisions_.dot(after->sums_of_squares(targets_) - at_->sums_of_squares(targets_))
               : HUGE_VAL;
}

Vector Profile::moved(const Vector& step) const {
  return at_->theta.array() + map_.is_log_of_value().select(step.array().log1p(), step);
}

// Only the decisions that have changed at the far end of the bracket are solved again.
double Profile::extent(const Vector& direction, double guess, double reach) const {
  const double fastest_fall = map_.is_log_of_value().select(-direction, 0).cwiseMax(0).maxCoeff();
  reach = std::min(reach, -std::expm1(-reach) / fastest_fall);
  const IndexVector all = index_range(0, at_->decisions.size());
  IndexVector changed = all;
  double allowed = 0, ruled_out = HUGE_VAL, length = std::min(guess, reach);
  for (int trial = 0; trial < 2 * kMostTrials && allowed < (1 - kRangePrecision) * ruled_out;
       ++trial) {
    const Vector theta = moved(length * direction);
    const auto found = admits(theta) ? rises(theta, changed) : std::nullopt;
    if (found && found->sum() <= kRuledOut) {
      if ((allowed = length) >= reach) return HUGE_VAL;
    } else {
      ruled_out = length;
      if (found)
        changed = changed(positions(found->array().abs() > kUnseen * kRangePrecision)).eval();
      if (changed.size() == 0) changed = all;
    }
    length = std::isinf(ruled_out) ? std::min(4 * allowed, reach)
             : allowed == 0        ? ruled_out / 4
                                   : (allowed + ruled_out) / 2;
  }
  return (allowed + ruled_out) / 2;
}

PriorAt::PriorAt(const ProblemMap& map, const Prior& prior, const Vector& theta) {
  const auto [lower, upper] = map.bounds();
  const Mask is_held = theta.array() <= lower.array() || theta.array() >= upper.array();
  is_at_bound = is_held.array() && lower.array() < upper.array();
  widths = is_held.select(0, prior.usual_width_of_each().cwiseMin(1));
  precisions = is_held.select(kHeldPrecision, prior.precisions());
}

// The fit has made the scores sum to zero, and has taken some of the errors for the model. The last
// factor is the variance of Student's t, as few blocks show the scatter only roughly.
double score_inflation(double blocks, double freedom, double cell_count) {
  return blocks / (blocks - 1) *
         std::sqrt((blocks - 1) / (blocks - 3) /
                   std::max(1 - freedom / cell_count, kLeastFreedomLeft));
}

Uncertainty::Uncertainty(const ProblemMap& map, Profile& profile, const Prior& prior,
                         double largest_mu, Options options, const Resources& resources)
    : map_(map),
      profile_(profile),
      resources_(resources),
      prior_(map, prior, profile.at().theta),
      options_(options),
      is_open_(Mask::Constant(map.count(), false)),
      ranges_(map.count(), 0) {
  const Index count = map.count();
  const GaussNewton model(map, profile.at(), profile.targets(), profile.precisions(), true,
                          resources);
  normal_ = model.matrix().bottomRightCorner(count, count);
  penalty_ = model.penalty() ? Matrix(model.penalty_matrix().bottomRightCorner(count, count))
                             : Matrix::Zero(count, count);
  scores_ = model.block_scores();
  smoothing_slopes_.setZero(count);
  if (profile.learns_smoothing) {  // which is then eliminated
    const Vector overlap = model.matrix().col(0).tail(count);
    smoothing_slopes_ = -overlap / (model.smoothing_bias() + kMuErrorPrecision);
    normal_ += smoothing_slopes_ * overlap.transpose();
    scores_ += smoothing_slopes_ *
               model.linearization().sums.smoothing_scores.head(scores_.cols()).transpose();
  }
  if (options.probes_each) probe_each();
  if (!profile.learns_smoothing) find_ranges(largest_mu, options.centers);
}

// A bound that only the noise reaches has a curvature in χ², and yet may be anywhere beyond.
void Uncertainty::probe_each() {
  const Vector theta = profile_.at().theta;
  const IndexVector free = positions(prior_.widths.array() > 0);
  // Most probes end after a few decisions, which are too few to share among the threads.
  const bool is_shared = profile_.at().moves_concurrently() && free.size() >= resources_.threads;
  parallel_for(free.size(), is_shared ? resources_.threads : 1, [&](Index k) {
    const Index j = free[k];
    int allowed_sides = 0;
    for (const double side : {-1, 1}) {
      const Vector far =
          theta + side * kBeyondChance * prior_.widths[j] * Vector::Unit(theta.size(), j);
      if (!is_open_[j] && profile_.allows(map_.clamped(far)))
        is_open_[j] = ++allowed_sides == 2 || map_.clamped(far) == far;
    }
  });
}

// The axes of the search are those of the smoothed model's matrix, which feels the nearest jumps.
void Uncertainty::find_ranges(double largest_mu, bool centers) {
  const Index count = map_.count();
  if (count > kMostForErrors) return;
  const Vector widths = is_open_.select(0, prior_.widths);
  Matrix vectors = scaled_on_both_sides(normal_, widths);
  vectors.diagonal() += (widths.array() == 0).cast<double>().matrix() * 2;
  const Index flat_count = (eigendecompose(vectors).array() < 1).count();
  if (flat_count == 0) return;
  const Matrix flat = widths.asDiagonal() * vectors.leftCols(flat_count);

  const auto smoothed = profile_.at().moved(profile_.at().theta, kUnseen * largest_mu);
  if (!smoothed) return;
  const GaussNewton model(map_, *smoothed, profile_.targets(), profile_.precisions(), true,
                          resources_);
  const double bias = model.smoothing_bias();
  if (!(bias > 0)) return;
  // Less what a change in μ does too, so that a free scale stays flat.
  const Vector overlap = model.matrix().col(0).tail(count);
  Matrix turn = lapack::congruent(
      Op::kTransposed, flat,
      model.matrix().bottomRightCorner(count, count) - lapack::squared(overlap) / bias);
  const Vector guesses = (bias / eigendecompose(turn).array().max(kTinyDivisor)).sqrt();
  const IndexVector near = positions(guesses.array() < kBeyondChance / kRangePrecision);
  if (near.size() > kMostAxes) return;
  const Matrix axes = columns_of(lapack::product(Op::kPlain, Op::kPlain, flat, turn), near);

  Vector halves = gathered(guesses, near);
  for (int sweep = 0; sweep < 1 + centers; ++sweep) {
    for (const Index a : positions(halves.array().isFinite()).reverse().eval()) {
      const double up = profile_.extent(axes.col(a), halves[a], kBeyondChance),
                   down = std::isinf(up) ? up
                                         : profile_.extent(-axes.col(a), halves[a], kBeyondChance);
      halves[a] = std::max(up, down);
      if (!centers || std::isinf(down)) continue;
      if (auto middle = profile_.within(profile_.moved((up - down) / 2 * axes.col(a)), kUnseen)) {
        profile_.move_to(std::move(middle));
        halves[a] = (up + down) / 2;
      }
    }
  }
  ranges_ = columns_of(axes * halves.asDiagonal(), positions(halves.array().isFinite()));
}

Matrix Uncertainty::in_widths(const Matrix& steps) const {
  return (prior_.widths.array() > 0).select(prior_.widths.cwiseInverse(), 0).asDiagonal() * steps;
}

Matrix Uncertainty::information() const {
  Matrix duals = in_widths(ranges_);
  for (auto dual : duals.colwise()) dual /= dual.squaredNorm();
  return scaled_on_both_sides(normal_, prior_.widths) + lapack::squared(duals);
}

Errors Uncertainty::errors() const {
  const Mask none = Mask::Constant(map_.count(), false);
  Errors found{{}, prior_.is_at_bound, none, none};
  set_root(found);
  if (!options_.probes_each) return found;
  found.is_idle = is_idle();
  found.is_confounded = is_confounded(found.covariance_root.rowwise().norm());
  return found;
}

// The sandwich H⁻¹·(prior + Σ blocks' score·scoreᵀ)·H⁻¹, or else H⁻¹.
void Uncertainty::set_root(Errors& found) const {
  Matrix scores = scores_;
  if (scores.cols() == 0 && options_.separates) {
    scores = normal_ - penalty_;
    scores.diagonal() += kFactorRounding * (prior_.precisions + penalty_.diagonal());
    if (!cholesky_with_ridge(scores)) throw LostDefiniteness();
    scores.triangularView<Eigen::StrictlyUpper>().setZero();
  }
  const Index count = map_.count(), block_count = found.noise_columns = scores.cols();
  // Along a range θ is held here, and the range's own columns are added at the end.
  Matrix prior = kStiffness * lapack::squared(in_widths(in_widths(ranges_).colwise().normalized()));
  prior.diagonal() += prior_.precisions;
  Matrix lower = normal_ + prior;
  prior += penalty_;
  if (!cholesky_with_ridge(lower)) throw LostDefiniteness();
  Matrix rows = Matrix::Identity(count + block_count, count);
  if (block_count > 0) {
    if (!cholesky_with_ridge(prior)) throw LostDefiniteness();
    rows.bottomRows(count) = prior.triangularView<Eigen::Lower>().transpose();
    rows.topRows(block_count) = scores.transpose();
    lapack::trsm_right(Op::kTransposed, lower, rows);
    found.freedom = count - rows.bottomRows(count).squaredNorm();
    if (scores_.cols() > 0)
      rows.topRows(block_count) *=
          score_inflation(block_count, found.freedom, profile_.targets()->cell_count());
  }
  lapack::trsm_right(block_count > 0 ? Op::kPlain : Op::kTransposed, lower, rows);
  const Matrix local = block_count > 0 ? Matrix(rows.transpose()) : rows;
  // A parameter that is open on one side is known no better than by its prior.
  const Vector shortfalls = prior_.precisions.cwiseInverse() - local.rowwise().squaredNorm();
  const Matrix open =
      columns_of(shortfalls.cwiseMax(0).cwiseSqrt().asDiagonal(), positions(is_open_));
  Matrix root(count, local.cols() + ranges_.cols() + open.cols());
  root << local, ranges_, open;
  root.array().colwise() *= (prior_.precisions.array() < kHeldPrecision).cast<double>();
  found.smoothing_root = lapack::product(Op::kTransposed, root, smoothing_slopes_);
  found.covariance_root = std::move(root);
}

// Below one, a whole width changes χ² less than chance does.
Mask Uncertainty::is_idle() const {
  return is_open_.array() || (prior_.widths.array() > 0 && information().diagonal().array() < 1);
}

// Without the prior, their standard errors would exceed a width, or be much larger than they are.
// So are those whose error comes mostly from moving along with such parameters.
Mask Uncertainty::is_confounded(const Vector& errors) const {
  Matrix vectors = information();
  const Mask is_judged = vectors.diagonal().array() >= 1;
  const Vector scales = is_judged.select(vectors.diagonal().cwiseSqrt().cwiseInverse(), 0);
  vectors = scaled_on_both_sides(vectors, scales);
  vectors.diagonal().setOnes();
  const Vector values = eigendecompose(vectors);
  const double widening = std::max(kWidening, kBeyondChance * in_widths(errors).norm());
  const Vector limits =
      (kBeyondChance * errors.array() / prior_.widths.array()).max(kLeastError).min(1.0).square();
  Vector variances = Vector::Zero(values.size()), undetermined = variances;
  for (Index k = 0; k < values.size(); ++k) {
    Vector part = scales.cwiseProduct(vectors.col(k)).cwiseAbs2();
    if (part.sum() == 0) continue;
    part /= (values[k] > kFactorRounding) * values[k] + part.sum() / (widening * widening);
    variances += part;
    if ((part.array() > limits.array()).any()) undetermined += part;
  }
  const auto follows =
      undetermined.array() >
      (kRuledOut * (variances - undetermined).array()).max(kLeastError * kLeastError);
  return !is_idle().array() && prior_.widths.array() > 0 &&
         (variances.array() > limits.array() || follows);
}

}  // namespace iqp
