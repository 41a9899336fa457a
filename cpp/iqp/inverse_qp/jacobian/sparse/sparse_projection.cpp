#include "iqp/inverse_qp/jacobian/sparse/sparse_projection.hpp"

#include <cmath>

namespace iqp {

SparseProjection::SparseProjection(const OrderedEstimate& G0, const LdlPattern& pattern,
                                   Index count, Vector x0)
    : G0_(G0), resolvents_(G0, pattern, count), x0_(std::move(x0)) {
  resolvents_.solve(x0_, of_x0_);
  x0_form_ = resolvents_.dots(of_x0_, x0_, x0_).first;
}

void SparseProjection::move_to(const Vector& z) {
  if (z_.size() > 0 && z == z_) return;
  z_ = z;
  along_ = x0_.dot(z) / (x0_.squaredNorm() + kTinyDivisor);
  across_ = z - along_ * x0_;
  resolvents_.solve(across_, of_across_);
  std::tie(coupling_, across_form_) = resolvents_.dots(of_across_, x0_, across_);
  coupling_ = 1 - coupling_ / 2;
  determinant_ = coupling_.square() - x0_form_ * (along_ + across_form_ / 4);
}

SparseProjection::Terms SparseProjection::resolved(const Resolvents::Solved& solved,
                                                   const Complexes& weights,
                                                   Complexes& along_x0) const {
  // y = (coupling·S·x0 + x0_form·S·across/2)/determinant
  if (&solved == &of_x0_) {
    along_x0 = x0_form_ / determinant_;
    return {{of_x0_, weights * coupling_ / determinant_}, {of_across_, weights * along_x0 / 2}};
  }
  const auto [with_x0, with_across] = resolvents_.dots(solved, x0_, across_);
  along_x0 = (coupling_ * with_x0 + x0_form_ * with_across / 2) / determinant_;
  const Complexes other =
      ((along_ + across_form_ / 4) * with_x0 + coupling_ * with_across / 2) / determinant_;
  return {{of_x0_, weights * other}, {of_across_, weights * along_x0 / 2}, {solved, weights}};
}

// Π(M)·v = M·(v + Σ ω·Re R·v)/2
Vector SparseProjection::projected(const Vector& vector, const Resolvents::Solved& solved) const {
  Vector sum = vector;
  Complexes along_x0;
  resolvents_.add(
      resolved(solved, resolvents_.rule().weights.cast<std::complex<double>>(), along_x0), sum);
  return (sparse_transposed_product(G0_.matrix, sum) - x0_.dot(sum) / 2 * z_ -
          z_.dot(sum) / 2 * x0_) /
         2;
}

Vector SparseProjection::times_x0() const { return projected(x0_, of_x0_); }

Vector SparseProjection::times(const Vector& vector) const {
  Resolvents::Solved solved;  // not the scratch, as users may call this from several threads
  resolvents_.solve(vector, solved);
  return projected(vector, solved);
}

// Equation (2.5) again: H·v = v + (‖x0‖²·v + x0·x0ᵀv + Σ ω·t·Im((x0ᵀy)·R·v + (yᵀv)·y))/4.
void SparseProjection::jacobian(VectorView direction, const Resolvents::Solved& solved,
                                VectorRef out) const {
  const Quadrature& rule = resolvents_.rule();
  const Complexes weights =
      std::complex(0.0, -0.25) * rule.weights.cwiseProduct(rule.nodes).array();
  Complexes along_x0, unused;
  Terms terms = resolved(solved, weights * x0_form_ / determinant_, along_x0);
  const Terms of_y = resolved(of_x0_, weights * along_x0, unused);
  for (const int k : {0, 1}) terms[k].coefficients += of_y[k].coefficients;
  out = (1 + x0_.squaredNorm() / 4) * direction + x0_.dot(direction) / 4 * x0_;
  resolvents_.add(terms, out);
}

void SparseProjection::apply_jacobian(VectorView direction, VectorRef out) const {
  resolvents_.solve(direction, scratch_);
  jacobian(direction, scratch_, out);
}

Vector SparseProjection::jacobian_times_x0() const {
  Vector image(x0_.size());
  jacobian(x0_, of_x0_, image);
  return image;
}

Vector SparseProjection::jacobian_at(const Vector& eigenvalues) const {
  const Quadrature& rule = resolvents_.rule();
  const auto t = rule.nodes.array();
  const Complexes forms = rule.weights.array() * t * x0_form_ / determinant_;
  const Eigen::ArrayXd real = forms.real() * t, imaginary = forms.imag();
  const Vector sums = eigenvalues.unaryExpr([&](double value) {
    return ((real + value * imaginary) / (value * value + t.square())).sum();
  });
  return (1 + (x0_.squaredNorm() + sums.array()) / 4).max(1.0);
}

// The rule's slope is wrong by a few times its error over |λ|.
double SparseProjection::jacobian_error() const {
  constexpr double kSlope = 5;
  const Quadrature& rule = resolvents_.rule();
  const double inverse_form =
      (rule.weights.array() * (x0_form_ / determinant_).imag() / rule.nodes.array()).sum();
  return kSlope * error() * std::abs(inverse_form) / 4;
}

// ‖Π − G0‖² = ‖G0‖² − ‖Π‖² − 2·zᵀΠ·x0, and ‖Π‖² is the mean of Σ λ² and Σ λ·|λ|.
double SparseProjection::change_norm() const {
  constexpr int kFarCount = 4;
  const Vector& nodes = resolvents_.rule().nodes;
  const double overlap = x0_.dot(z_), product = x0_.norm() * z_.norm();
  const Vector excess = -overlap - nodes.array() * determinant_.arg();
  IndexVector far(kFarCount);
  for (Index k = 0; k < kFarCount; ++k) {
    const double least = k == 0 ? kFarCount * (G0_.radius + product) : 2 * nodes[far[k - 1]];
    far[k] = std::min<Index>((nodes.array() < least).count(), nodes.size() - kFarCount + k);
  }
  const double signed_square = resolvents_.signed_square() +
                               signed_square_of(resolvents_.rule(), excess.head(far[kFarCount - 1]),
                                                nodes(far), excess(far));
  const double added =
      (product * product + overlap * overlap) / 2 - 2 * z_.dot(sparse_product(G0_.matrix, x0_));
  const double square =
      (G0_.matrix.squaredNorm() - added - signed_square) / 2 - 2 * z_.dot(times_x0());
  return std::sqrt(std::max(square, 0.0));
}

}  // namespace iqp
