#pragma once

#include <complex>
#include <vector>

#include "iqp/inverse_qp/jacobian/arrowhead/arrowhead_basis.hpp"
#include "iqp/inverse_qp/jacobian/cone.hpp"

namespace iqp {

// The cone term for any G0, in the basis where M = G0 − Bz is an arrowhead. Functions of M are sums
// of K resolvents, each of which costs O(n). The derivatives are in ../lyapunov_action.cpp.
class ArrowheadCone final : public Cone {
 public:
  ArrowheadCone(const Arrowhead& G0, double signed_length);

  void evaluate(const Vector& z, double smoothing, double allowed_error, Vector& gradient) override;
  double projection_error() const override { return unit_ * smoothing_ / 2; }
  void linearize() override;
  void apply_jacobian(VectorView direction, VectorRef out) const override;
  const Vector& diagonal() const override { return preconditioner_; }
  void add_smoothing_derivative(double step, VectorRef out) const override;

  // [left, right] with Π(M) = diag(0, max(d, 0)) + left·rightᵀ + right·leftᵀ at the point last
  // evaluated. The first column of left is e, and the first of right holds Π(M)'s first column.
  Matrix projection_factors() const;

 private:
  using Complex = std::complex<double>;
  static constexpr Complex kMinusI{0, -1};  // Im(x) = Re(−i·x)

  // Grows the buffer only, as the number of nodes changes from one evaluation to the next.
  static void reserve_columns(Matrix& buffer, Index rows, Index cols) {
    if (buffer.cols() < cols) buffer = large_matrix(rows, cols + cols / 2);
  }

  struct Node {
    double tau;
    double beta;
    Complex inverse_sigma;
  };

  double spectral_gap() const;
  // real + i·imag = factor·v, where (M − iτ)⁻¹e = v/σ at node k
  void expand(Index k, Complex factor, VectorRef real, VectorRef imag) const;

  const Arrowhead& G0_;
  const double length_;

  // M and ε are divided by unit_, so that their squares stay in range.
  double unit_ = 1;
  Arrowhead M_;
  double smoothing_ = 0;
  std::vector<Node> nodes_;
  Matrix inverse_squares_;  // column k is 1/(d² + τ_k²)
  Vector inverse_root_;     // Φ⁻¹e
  Vector projected_;        // Π_ε(M)e, not divided by unit_

  // H = diag(lyapunov_diagonal_) + Σ Im(u uᵀ), with columns Re u, Im u for each node.
  Vector lyapunov_diagonal_;
  Matrix lyapunov_vectors_;
  Vector preconditioner_;
};

}  // namespace iqp
