#include "iqp/fit/decision_term.hpp"

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

namespace {

// With G = LLᵀ on the free entries and Q a basis of L⁻¹A, P = TTᵀ for T = L⁻ᵀ(I − QQᵀ).
Matrix sensitivity(const Matrix& G, const IndexVector& free, MatrixView rows,
                   VectorView is_active) {
  const Index f = free.size();
  Matrix factor(f, f), root = Matrix::Identity(f, f), held(f, static_cast<Index>(is_active.sum()));
  for (Index j = 0; j < f; ++j) factor.col(j) = gathered(G.col(free[j]), free);
  if (!lapack::cholesky(factor))
    throw LapackError("G is not positive definite on a decision's free variables");
  lapack::trsm_right(Op::kPlain, factor, root);
  for (Index i = 0, filled = 0; i < is_active.size(); ++i) {
    if (is_active[i] != 0)
      held.col(filled++) = lapack::product(Op::kPlain, root, gathered(rows.col(i), free));
  }
  orthonormal_span(held);
  if (held.size() > 0) {
    lapack::gemm(Op::kPlain, Op::kPlain, -1, held,
                 lapack::product(Op::kTransposed, Op::kPlain, held, root), 1, root);
  }
  return lapack::product(Op::kTransposed, Op::kPlain, root, root);
}

}  // namespace

DecisionTerm::DecisionTerm(const Design& design, const Polyhedra& sets, const Matrix& G,
                           MatrixView is_active, MatrixView residuals, double noise, Vector theta)
    : design_(design),
      center_(std::move(theta)),
      unit_damping_((noise * G.diagonal()).cwiseAbs2().cwiseInverse()),
      damping_(0 * unit_damping_),
      sensitivities_(sets.count()),
      slopes_(Matrix::Zero(sets.size(), sets.count())) {
  const Index n = sets.size();
  for (Index k = 0; k < sets.count(); ++k) {
    auto& [free, square] = sensitivities_[k];
    free.resize(n - static_cast<Index>(is_active.col(k).head(n).sum()));
    if (free.size() == 0) continue;
    for (Index j = 0, filled = 0; j < n; ++j) {
      if (is_active(j, k) == 0) free[filled++] = j;
    }
    const Matrix P =
        sensitivity(G, free, sets.rows_of(k), is_active.col(k).tail(sets.row_count())) / noise;
    scatter(lapack::product(Op::kPlain, P, gathered(residuals.col(k), free)) / noise, free,
            slopes_.col(k));
    square.resize(free.size(), free.size());
    lapack::syrk(Op::kPlain, P, 0, square);
  }
}

const Matrix& DecisionTerm::evaluate(const Vector& theta) {
  derivative_ = design_.gradient_changes(theta - center_);
  apply_curvature(derivative_);
  return derivative_ += slopes_;
}

double DecisionTerm::predicted_gain(const Vector& step) const {
  const Matrix changes = design_.gradient_changes(step);
  Matrix image = changes;
  apply_curvature(image);
  double gain = 0;
  for (Index k = 0; k < changes.cols(); ++k) {
    gain -= changes.col(k).dot(slopes_.col(k) +
                               (image.col(k) - damping_.cwiseProduct(changes.col(k))) / 2);
  }
  return gain;
}

void DecisionTerm::apply_curvature(Matrix& changes) const {
  Vector part(changes.rows()), image(changes.rows());
  for (Index k = 0; k < changes.cols(); ++k) {
    const auto& [free, square] = sensitivities_[k];
    for (Index j = 0; j < free.size(); ++j) part[j] = changes(free[j], k);
    changes.col(k).array() *= damping_.array();
    if (free.size() > 0) lapack::symv(square, part.head(free.size()), image.head(free.size()));
    for (Index j = 0; j < free.size(); ++j) changes(free[j], k) += image[j];
  }
}

Matrix DecisionTerm::mean_curvature() const {
  Matrix mean = Matrix::Zero(damping_.size(), damping_.size());
  for (const auto& [free, square] : sensitivities_) {
    for (Index j = 0; j < free.size(); ++j) {
      for (Index i = j; i < free.size(); ++i) mean(free[i], free[j]) += square(i, j);
    }
  }
  mean /= sensitivities_.size();
  mean.diagonal() += damping_;
  return mean;
}

}  // namespace iqp
