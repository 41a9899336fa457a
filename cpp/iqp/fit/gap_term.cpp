#include "iqp/fit/gap_term.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

GapTerm::GapTerm(const Design& design, const Matrix& constants, const Polyhedra& sets, double sigma)
    : design_(design),
      constants_(constants),
      sets_(sets),
      sigma_(sigma),
      projector_(sets),
      z_(Matrix::Zero(sets.size(), sets.count())),
      multipliers_(Matrix::Zero(sets.row_count(), sets.count())),
      is_free_(z_),
      held_(sets.count()) {}

const Matrix& GapTerm::evaluate_at(const Matrix& gradients) {
  Vector target(sets_.size());
  square_error_ = 0;
  for (Index k = 0; k < sets_.count(); ++k) {
    target = (gradients.col(k) + constants_.col(k)) / sigma_;
    if (!projector_.project(k, target, multipliers_.col(k), z_.col(k))) {
      multipliers_.col(k).setZero();
      projector_.project(k, target, multipliers_.col(k), z_.col(k));
    }
    square_error_ += std::pow(projector_.error(), 2);
    const Vector& unclipped = projector_.unclipped();
    for (Index j = 0; j < target.size(); ++j) {
      is_free_(j, k) = sets_.lower(j, k) < unclipped[j] && unclipped[j] < sets_.upper(j, k);
    }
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
  changes.array() *= is_free_.array() / sigma_;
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
  return sum / (-sigma_ * sets_.count());
}

}  // namespace iqp
