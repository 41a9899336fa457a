#pragma once

#include "iqp/inverse_qp/jacobian/sparse/resolvents.hpp"

namespace iqp {

// Π(M) and its derivative for M = G0 − Bz, by one rule. M is a change of rank two, so Woodbury's
// identity gives each R = (M − it)⁻¹ from factors that never change. Below, y is R·x0.
class SparseProjection {
 public:
  // The first two must outlive this.
  SparseProjection(const OrderedEstimate& G0, const LdlPattern& pattern, Index count, Vector x0);

  // The functions below are for the z of the last call.
  void move_to(const Vector& z);
  // In the spectral norm.
  double error() const { return resolvents_.error(); }

  Vector times_x0() const;
  Vector times(const Vector& vector) const;
  // ‖Π(M) − G0‖
  double change_norm() const;

  // H·direction, and H·x0, which takes no solve.
  void apply_jacobian(VectorView direction, VectorRef out) const;
  Vector jacobian_times_x0() const;
  // What H does to eigenvectors of M with these eigenvalues, at right angles to x0.
  Vector jacobian_at(const Vector& eigenvalues) const;
  // A rough bound on the rule's error in H.
  double jacobian_error() const;

 private:
  using Terms = std::vector<Resolvents::Term>;

  // Σ weights·R·v, from the solves of v with G0 − it. `along_x0` becomes x0ᵀR·v.
  Terms resolved(const Resolvents::Solved& solved, const Complexes& weights,
                 Complexes& along_x0) const;
  Vector projected(const Vector& vector, const Resolvents::Solved& solved) const;
  void jacobian(VectorView direction, const Resolvents::Solved& solved, VectorRef out) const;

  const OrderedEstimate& G0_;
  const Resolvents resolvents_;
  const Vector x0_;
  // z = along·x0 + across. For a large x0 the first is huge, and would cancel in the determinant.
  Vector z_, across_;
  double along_ = 0;
  Resolvents::Solved of_x0_, of_across_;
  // With S = (G0 − it)⁻¹: x0ᵀS·x0, acrossᵀS·across, 1 − x0ᵀS·across/2, and det(M − it)·det S.
  Complexes x0_form_, across_form_, coupling_, determinant_;
  mutable Resolvents::Solved scratch_;
};

}  // namespace iqp
