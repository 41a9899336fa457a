#include "iqp/conic/barrier_model.hpp"

#include <cmath>
#include <optional>

#include "iqp/linalg/lapack.hpp"

namespace iqp {
namespace {

constexpr double kFirstProximalShare = 1e-10;

}  // namespace

BarrierModel::BarrierModel(const ParameterMap& map, const Vector& theta0, Vector normal,
                           RowConstraints limits, Vector constants, Vector sigma, Leverage leverage,
                           Margins margins, MatrixInequality* cone)
    : ParameterModel(map, theta0, theta0, std::move(normal), cone),
      constraints_(std::move(limits)),
      constants_(std::move(constants)),
      sigma_(std::move(sigma)),
      leverage_(leverage),
      margins_(margins),
      inequalities_(positions(!constraints_.is_equality.array())) {
  constraints_.rows->solve_exactly();
}

void BarrierModel::start(bool imposes_cone) {
  theta_ = theta0_;
  proximal_share_ = kFirstProximalShare;
  last_error_ = HUGE_VAL;
  z_.setZero(constants_.size());
  equality_multipliers_.setZero(constraints_.rows->count());
  double gradient = constants_.norm() + gradients(theta_).norm();
  if (gradient == 0) gradient = 1;
  const double sigma = sigma_.minCoeff(), least_curvature = leverage_.least * leverage_.least;
  constexpr double kCurvatureShare = 1e-8;  // bounds z for a tiny σ
  const double z_size =
      gradient / (sigma > 0 ? sigma + kCurvatureShare * least_curvature : least_curvature);
  double product = gradient * z_size;
  if (imposes_cone) {
    const double s = leverage_.matrix, moved = s > 0 ? std::min(gradient / s, s * z_size) : 0;
    const double shift = 2 * cone_.excess(theta_).norm() + moved + kTinySize;
    product += shift * shift;
    gradient += s * shift;
    cone_.impose(theta_, shift, product);
  }
  slacks_.start(gathered(constraints_.limits, inequalities_).array() + product / gradient, product);
}

Vector BarrierModel::multipliers() const {
  Vector all = equality_multipliers_;
  scatter(slacks_.multiplier, inequalities_, all);
  return all;
}

Residual BarrierModel::measure() {
  const Vector moved = gradients(theta_);
  const double s = leverage_.matrix;
  gradient_size_ =
      constants_.norm() + moved.norm() + kRoundingShare * s * theta0_.norm() + kTinySize;
  excused_imbalance_ = margins_.exactness * moved.norm();
  imbalance_ = sigma_.cwiseProduct(z_) - constants_ - moved;
  active_multipliers_ = multipliers();
  constraints_.rows->add_transposed(1, active_multipliers_, imbalance_);
  row_values_.resize(constraints_.rows->count());
  constraints_.rows->multiply(z_, row_values_);
  row_values_ -= constraints_.limits;

  const double most_size = kMostLeverage * (theta0_.norm() + theta_.norm() + map_.offset_norm() +
                                            std::sqrt(z_.dot(sigma_.cwiseProduct(z_))));
  const Residual in_theta = measure_parameters(adjoint(z_), std::min(s * z_.norm(), most_size),
                                               gradient_size_ * s / std::pow(most_leverage(), 2));
  Residual residual = data_residuals(moved, active_multipliers_);
  residual.stationarity = std::max(residual.stationarity, in_theta.stationarity);
  residual.cone = in_theta.cone;
  // The gap bounds the squared error in θ, even where huge multipliers keep the residuals from
  // doing so. As part of the entrywise residual, it is reduced for as long as that is cheap.
  const double gap = total_gap(barriers(), 0);
  residual.entrywise =
      std::max(residual.entrywise, 100 * std::sqrt(gap) / (map_.count() > 0 ? size_ : scale_));

  proof_margin_ = z_.dot(constants_ + moved);
  if (cone_.is_imposed()) proof_margin_ -= cone_.multiplier().dot(cone_.excess(theta_));
  return residual;
}

void BarrierModel::keep() {
  ParameterModel::keep();
  best_.z = z_;
  best_.multipliers = active_multipliers_;
}

// Every feasible θ has gᵀz − ⟨Y, G − floor⟩ ≤ 0, if Az ≤ 0 and σ∘z = 0. That is linear in θ, and if
// it is positive here and nearly constant, no such θ lies within a wide radius.
bool BarrierModel::proves_infeasibility() const {
  if (!(proof_margin_ > 0) || sigma_.minCoeff() > 0) return false;
  const Index m = map_.count();
  const double s = leverage_.matrix,
               gradient = constants_.norm() + s * (theta0_.norm() + map_.offset_norm());
  const double slope =
      (s > 0 ? gradient / s : theta0_.norm()) * net_data_gradient_.head(m).norm() +
      gradient / leverage_.least * net_data_gradient_.tail(theta_.size() - m).norm() +
      theta_.norm() / margins_.proof_radius * net_data_gradient_.norm();
  const double escape =
      constraints_.is_equality.select(row_values_, row_values_.cwiseMax(0)).norm() +
      sigma_.cwiseProduct(z_).norm();
  return proof_margin_ > margins_.proof_radius * (slope + gradient_size_ * escape);
}

std::vector<Barrier*> BarrierModel::barriers() {
  std::vector<Barrier*> all = cone_.barriers();
  all.push_back(&slacks_);
  return all;
}

// The rows' regularisation is relative to 1/z_diagonal, and must not grow as the proximal term
// fades.
void BarrierModel::factor_rows(const Vector& z_diagonal) {
  constexpr double kFirstShare = 0.01;
  const double share = kFirstShare * std::min(proximal_share_ / kFirstProximalShare, 1.0);
  if (!factor_with_regularization(*constraints_.rows, z_diagonal.cwiseInverse(), share,
                                  dual_diagonal_))
    throw LostDefiniteness();
}

void BarrierModel::eliminate(Parts& parts,
                             const std::function<Vector(const Vector&)>& solve_in_theta) const {
  constraints_.rows->solve(parts.z, parts.u);
  parts.theta = solve_in_theta(parts.theta - adjoint(parts.z));
  Vector z = gradient_change(parts.theta), u = 0 * parts.u;
  constraints_.rows->solve(z, u);
  parts.z += z;
  parts.u += u;
}

// The system in θ is a sum of squares, of Δθ, of the cone's scaled step, and of the Δz and Δu that
// follow from Δθ. Factored as such, it keeps twice the digits and needs no ridge.
bool BarrierModel::factor_by_qr(const Vector& z_diagonal) {
  constexpr double kMostFlops = 2e8;
  const Index m = theta_.size(), n = z_.size(), p = constraints_.rows->count();
  const Index on_cone = cone_.is_imposed() ? map_.packed_size() : 0, height = n + p + on_cone + m;
  if (2.0 * height * m * (m + std::sqrt(on_cone)) > kMostFlops) return false;
  factor_rows(z_diagonal);
  const Vector z_weights = z_diagonal.cwiseSqrt(), u_weights = dual_diagonal_.cwiseSqrt();
  Matrix root(height, m);
  for (Index j = 0; j < m; ++j) {
    auto z = root.col(j).head(n), u = root.col(j).segment(n, p);
    const Vector unit = root.col(j).tail(m) = Vector::Unit(m, j);
    z = gradient_change(unit);
    constraints_.rows->solve(z, u.setZero());
    z.array() *= z_weights.array();
    u.array() *= u_weights.array();
    if (on_cone > 0) root.col(j).segment(n + p, on_cone) = blocks_.root_product(unit);
  }
  qr_factor_ = lapack::gram_factor(root);
  return true;
}

Vector BarrierModel::solve_by_qr(const Vector& rhs) const {
  Vector step = on_plane(rhs, normal_), turned_normal = normal_;
  lapack::cholesky_solve(qr_factor_, step);
  if (normal_.size() == 0) return step;
  lapack::cholesky_solve(qr_factor_, turned_normal);
  return on_plane(step - normal_.dot(step) / normal_.dot(turned_normal) * turned_normal, normal_);
}

// A proximal term on z changes the step and not the answer. It keeps the system's condition number
// near 1/proximal_share_, whatever the units: gradient²/distance² is the answer's curvature in z.
void BarrierModel::linearize() {
  adapt_proximal_share();
  const double square_distance = (theta_ - theta0_).squaredNorm() +
                                 z_.dot(sigma_.cwiseProduct(z_)) +
                                 std::pow(gradient_size_ / most_leverage(), 2);
  proximal_weight_ = proximal_share_ * gradient_size_ * gradient_size_ / square_distance;
  const Vector z_diagonal = sigma_.array() + proximal_weight_;
  dual_diagonal_.setZero(constraints_.rows->count());
  scatter(slacks_.slack.cwiseQuotient(slacks_.multiplier), inequalities_, dual_diagonal_);
  uses_qr_ = eliminates_rows() && factor_by_qr(z_diagonal);
  if (!uses_qr_) factor(z_diagonal);
}

// Too much of the term leaves stationarity unmet, and too little lets rounding into the
// other equations.
void BarrierModel::adapt_proximal_share() {
  constexpr double kLeast = 1e-22, kMost = 1e-4, kFactor = 10;
  const double data_gradient_size = scale_ + leverage_.matrix * z_.norm();
  const double imbalance = imbalance_.norm() / gradient_size_;
  const double others =
      std::max(dual_residual_.norm(), leverage_.matrix * slack_mismatch().norm()) /
      data_gradient_size;
  // A step of at least this length should leave at most this share of the error.
  constexpr double kLongStep = 0.3, kSlow = 0.3;
  const bool is_slow =
      std::max(imbalance, others) > kSlow * std::exchange(last_error_, std::max(imbalance, others));
  constexpr double kAtRounding = 1e-13;
  if (!is_slow || last_error_ < kAtRounding || last_length_ < kLongStep) return;
  const bool is_held_back = proximal_weight_ * z_step_.norm() > kSlow * imbalance_.norm();
  if (imbalance > kFactor * others && is_held_back && !is_balanced())
    proximal_share_ = std::max(proximal_share_ / kFactor, kLeast);
  if (others > kFactor * imbalance) proximal_share_ = std::min(proximal_share_ * kFactor, kMost);
}

Vector BarrierModel::slack_mismatch() const {
  Vector mismatch = row_values_;
  for (Index k = 0; k < slacks_.count(); ++k) mismatch[inequalities_[k]] += slacks_.slack[k];
  return mismatch;
}

void BarrierModel::add_parts(const Parts& parts, double sign) {
  add_step(sign * parts.theta);
  z_step_ += sign * parts.z;
  multiplier_step_ += sign * parts.u;
}

BarrierModel::Parts BarrierModel::unmet_parts(const StepTarget& aim, const Parts& wanted) const {
  Parts left{unmet(aim), 0 * wanted.z, 0 * wanted.u};
  left.theta.head(theta_.size()) -= adjoint(z_step_);
  left.theta = on_plane(std::move(left.theta), normal_);
  if (eliminates_rows()) return left;
  left.z = wanted.z + gradient_change(step_.head(theta_.size())) - sigma_.cwiseProduct(z_step_) -
           proximal_weight_ * z_step_;
  constraints_.rows->add_transposed(-1, multiplier_step_, left.z);
  constraints_.rows->multiply(z_step_, left.u);
  left.u = wanted.u - left.u + dual_diagonal_.cwiseProduct(multiplier_step_);
  return left;
}

// Solves the Newton system with iterative refinement, as elimination magnifies the rounding of the
// other equations into that in θ. Errors are weighed in that equation's units.
int BarrierModel::solve_with_refinement(const StepTarget& aim, const Parts& wanted) {
  constexpr int kMostSolves = 6;
  const double allowed_error = aim.accuracy * scale_;
  constexpr double kQrGoal = 1e-15;  // its corrections are cheap, so they go on to rounding
  // Shares of the allowed error: for refinement, and beyond which the factor needs more digits.
  constexpr double kRefined = 0.01, kRefinedWithoutRows = 2, kTooRough = 0.1;
  const double goal = uses_qr_
                          ? kQrGoal * scale_
                          : (eliminates_rows() ? kRefinedWithoutRows : kRefined) * allowed_error;
  Parts parts = wanted;
  z_step_.setZero(z_.size());
  multiplier_step_.setZero(row_values_.size());
  int products = 0;
  double last = HUGE_VAL, last_energy = HUGE_VAL;
  // The QR factor's corrections may raise the residual while they converge in the energy norm. Such
  // a correction is taken back unless the next one is smaller in that norm.
  std::optional<Parts> tentative;
  do {
    for (int solves = 0; solves < kMostSolves && last > goal; ++solves) {
      Parts step = parts;
      if (uses_qr_) eliminate(step, [&](const Vector& rhs) { return solve_by_qr(rhs); });
      products += uses_qr_ ? 1 : solve(step, allowed_error);
      const double energy = std::abs(parts.theta.dot(step.theta));
      if (tentative && !(energy < last_energy)) {
        add_parts(*tentative, -1);
        break;
      }
      add_parts(step, 1);
      Parts left = unmet_parts(aim, wanted);
      const double error = left.theta.head(theta_.size()).norm() +
                           scale_ / size_ * left.theta.tail(cone_.unknowns()).norm() +
                           scale_ / gradient_size_ * left.z.norm() +
                           leverage_.matrix * left.u.norm();
      const bool persists = uses_qr_ && error > allowed_error;
      if (error > last && !persists) {
        add_parts(step, -1);
        break;
      }
      parts = std::move(left);
      last_energy = energy;
      tentative = error > last ? std::optional(std::move(step)) : std::nullopt;
      if (!(error < std::exchange(last, error) / 2 || persists)) break;
    }
  } while (last > kTooRough * allowed_error && raise_precision());
  return products;
}

int BarrierModel::find_step(const StepTarget& aim) {
  constexpr double kLeastResidual = 1e-15;
  const Vector mismatch = slack_mismatch(), change = slacks_.product_change(aim);
  begin_step(aim);
  Parts parts{unmet(aim),
              -aim.removed_share(imbalance_.norm(), kLeastResidual * gradient_size_) * imbalance_,
              -aim.removed_share(mismatch.norm(), kLeastResidual * z_.norm()) * mismatch};
  for (Index k = 0; k < slacks_.count(); ++k)
    parts.u[inequalities_[k]] -= change[k] / slacks_.multiplier[k];

  const int products = solve_with_refinement(aim, parts);
  slacks_.multiplier_step = gathered(multiplier_step_, inequalities_);
  slacks_.slack_step = (change - slacks_.slack.cwiseProduct(slacks_.multiplier_step))
                           .cwiseQuotient(slacks_.multiplier);
  return products;
}

void BarrierModel::take_step(double length) {
  ParameterModel::take_step(length);
  last_length_ = length;
  z_ += length * z_step_;
  equality_multipliers_ += length * multiplier_step_;
}

}  // namespace iqp
