#include "iqp/fit/gap_term.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

GapTerm::GapTerm(const Design& design, Matrix constants, const Polyhedra& sets, double sigma)
    : design_(design),
      constants_(std::move(constants)),
      sets_(sets),
      sigma_(sigma),
      projector_(sets),
      z_(Matrix::Zero(sets.size(), sets.count())),
      multipliers_(Matrix::Zero(sets.row_count(), sets.count())),
      is_free_(z_),
      held_(sets.count()) {
  const double typical =
      design.phi.squaredNorm() / sets.count() * design.scale.squaredNorm() / sets.size();
  first_softness_ = softness_ = sigma >= 1e-6 * typical ? sigma : 1e-3 * typical;
  if (is_proximal()) anchor_ = z_;
}

const Matrix& GapTerm::evaluate(const Vector& theta) {
  return evaluate_at(design_.gradients(theta));
}

const Matrix& GapTerm::evaluate_at(Matrix gradients) {
  gradient_norm_ = gradients.norm() + constants_.norm();
  gradients += constants_;
  Vector target(sets_.size());
  excess_ = 0;
  for (Index k = 0; k < sets_.count(); ++k) {
    target = gradients.col(k) / softness_;
    if (is_proximal()) target += (1 - sigma_ / softness_) * anchor_.col(k);
    if (!projector_.project(k, target, multipliers_.col(k), z_.col(k))) {
      multipliers_.col(k).setZero();
      projector_.project(k, target, multipliers_.col(k), z_.col(k));
    }
    const Vector& unclipped = projector_.unclipped();
    for (Index j = 0; j < target.size(); ++j) {
      is_free_(j, k) = sets_.lower(j, k) < unclipped[j] && unclipped[j] < sets_.upper(j, k);
    }
    excess_ += z_.col(k).dot(gradients.col(k));
  }
  return z_;
}

void GapTerm::linearize() {
  const Index n = sets_.size();
  std::vector<Index> rows;
  for (Index k = 0; k < sets_.count(); ++k) {
    rows.clear();
    for (Index i = 0; i < sets_.row_count(); ++i) {
      if (multipliers_(i, k) != 0 || sets_.lower(n + i, k) == sets_.upper(n + i, k))
        rows.push_back(i);
    }
    held_[k].resize(n, rows.size());
    for (std::size_t i = 0; i < rows.size(); ++i) {
      held_[k].col(i) = sets_.rows_of(k).col(rows[i]).cwiseProduct(is_free_.col(k));
    }
    orthonormal_span(held_[k]);
  }
}

void GapTerm::apply_curvature(Matrix& changes) const {
  changes.array() *= is_free_.array() / softness_;
  for (Index k = 0; k < sets_.count(); ++k) {
    for (Index i = 0; i < held_[k].cols(); ++i) {
      changes.col(k) -= held_[k].col(i).dot(changes.col(k)) * held_[k].col(i);
    }
  }
}

Matrix GapTerm::mean_curvature() const {
  Matrix sum = Matrix::Zero(sets_.size(), sets_.size());
  for (Index k = 0; k < sets_.count(); ++k) {
    if (held_[k].size() > 0) lapack::syrk(Op::kPlain, held_[k], 1, sum);
    sum.diagonal() -= is_free_.col(k);
  }
  return sum / (-softness_ * sets_.count());
}

double GapTerm::infeasibility() const {
  return (softness_ - sigma_) * multiplier_change() / (gradient_norm_ + 1e-300);
}

// z is a gradient divided by the softness, and so is its rounding.
double GapTerm::least_softness(double allowed_error) const {
  const double rounding = 6e-16 * gradient_norm_ * design_.phi.norm() * design_.scale.maxCoeff() /
                          std::sqrt(sets_.count());
  return rounding / allowed_error;
}

void GapTerm::set_softness(double softness) {
  multipliers_ *= softness_ / softness;
  softness_ = softness;
}

void GapTerm::update_multipliers(double allowed_error) {
  if (!is_proximal()) return;
  anchor_ = z_;
  set_softness(
      std::max({sigma_, softness_ / 10, std::min(least_softness(allowed_error), softness_)}));
}

void GapTerm::smooth() {
  if (sigma_ == 0) return;  // a cone has no such zone
  if (!is_proximal()) anchor_ = 0 * z_;
  set_softness(30 * softness_);
}

void GapTerm::start_softly() {
  if (anchor_.size() > 0) anchor_ = z_;
  set_softness(first_softness_);
}

void GapTerm::soften(double allowed_error) {
  if (anchor_.size() == 0 || least_softness(allowed_error) <= 2 * softness_) return;
  anchor_ = z_;
  set_softness(least_softness(allowed_error));
}

}  // namespace iqp
