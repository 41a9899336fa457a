// The Lyapunov-based Jacobian action, equation (2.5) of Xiao and Zhang (2009).
//
// With Φ = (M² + ε²I)^½ and L_X(Y) = XY + YX, the derivative of Φ along (τ, Δ) is
// L_Φ⁻¹(L_M(Δ) + 2ετ·I). In the eigenbasis of M, whose eigenvalues are μ, it is
//
//   (Δᵢⱼ·(μᵢ + μⱼ) + 2ετ·δᵢⱼ) / (√(ε² + μᵢ²) + √(ε² + μⱼ²)).                              (2.5)
//
// F needs it only for Δ = −Bv and only times x0, as H·v = v + (Bv + L_Φ⁻¹(L_M(Bv)))·x0/2. That
// takes no eigenbasis: over the quadrature's nodes, H = diag(Λ) + ‖x0‖²/2·Σ β·Im(y·yᵀ/σ²), where
// y/σ = (M − iτ)⁻¹e. docs/method.md has Λ and β.
#include "iqp/inverse_qp/jacobian/arrowhead/arrowhead_cone.hpp"
#include "iqp/linalg/kernels.hpp"
#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

void ArrowheadCone::linearize() {
  const Index m = M_.diagonal.size(), count = nodes_.size();
  const double half_square = length_ * length_ / 2;
  reserve_columns(lyapunov_vectors_, m + 1, 2 * count);
  Vector sum = Vector::Zero(m + 1);
  sum[0] = 1;
  double corner = 0;
  for (Index k = 0; k < count; ++k) {
    const Node& node = nodes_[k];
    kernels::active().accumulate(m, M_.diagonal.data(), inverse_squares_.data() + k * m, node.tau,
                                 kMinusI * node.beta * node.inverse_sigma, sum.data() + 1);
    const Complex factor = std::sqrt(half_square * node.beta) * node.inverse_sigma;
    expand(k, factor, lyapunov_vectors_.col(2 * k), lyapunov_vectors_.col(2 * k + 1));
    corner += 2 * factor.real() * factor.imag();
  }
  lyapunov_diagonal_ = 1 + half_square / 2 * (1 + sum.array());
  preconditioner_ = lyapunov_diagonal_;
  preconditioner_[0] += corner;
  preconditioner_ = preconditioner_.cwiseMax(1);
}

void ArrowheadCone::apply_jacobian(VectorView direction, VectorRef out) const {
  // A panel stays in cache between its two products.
  const Index count = 2 * nodes_.size(), panel = out.size() < 200 ? count : 16;
  out = lyapunov_diagonal_.cwiseProduct(direction);
  Vector overlaps(panel);
  for (Index start = 0; start < count; start += panel) {
    const auto vectors = lyapunov_vectors_.middleCols(start, std::min(panel, count - start));
    auto overlap = overlaps.head(vectors.cols());
    lapack::gemv(Op::kTransposed, 1, vectors, direction, 0, overlap);
    for (Index k = 0; k < overlap.size(); k += 2) std::swap(overlap[k], overlap[k + 1]);
    lapack::gemv(Op::kPlain, 1, vectors, overlap, 1, out);
  }
}

void ArrowheadCone::add_smoothing_derivative(double step, VectorRef out) const {
  out += step * length_ / 2 * smoothing_ * inverse_root_;
}

}  // namespace iqp
