#pragma once

#include <optional>

#include "iqp/conic/block_diagonal.hpp"
#include "iqp/conic/gap/kronecker.hpp"
#include "iqp/conic/parameter_model.hpp"
#include "iqp/linalg/conjugate_gradient.hpp"

namespace iqp {

// The Newton system (I + cone term + Σ Pₖ ⊗ φₖφₖᵀ)·step = rhs, on the plane normalᵀ·step = 0.
//
// It is solved by conjugate gradients. Where they are slow and the parameters few, the matrix is
// factored, and that factor preconditions later systems until it too is slow.
class ParameterSystem {
 public:
  // An empty normal is no constraint.
  ParameterSystem(const Design& design, Vector normal)
      : design_(design), normal_(std::move(normal)) {}

  const Vector& normal() const { return normal_; }

  // The curvature and the cone must stay as they are while the members below are used.
  void linearize(const Curvature& curvature, const ConeBarrier& cone, const Stopwatch& clock);
  // Returns the number of products.
  int solve(const Vector& rhs, double allowed_error, Vector& step);
  Vector apply(const Vector& direction) const;

 private:
  Vector apply_without_cone(const Vector& direction) const;
  int solve_from_zero(const Vector& rhs, double allowed_error, Vector& step);
  Matrix matrix_without_cone() const;
  void factor();
  void estimate_blocks();
  Vector precondition(Vector residual) const;
  CgOutcome iterate(const Vector& rhs, double allowed_error, int limit, Vector& step) const;

  const Design& design_;
  const Vector normal_;
  const Curvature* curvature_ = nullptr;
  const ConeBarrier* cone_ = nullptr;
  Stopwatch clock_;
  std::optional<KroneckerPreconditioner> kronecker_;
  // For a sparse design: each variable's parameters, and the inverse of their blocks.
  ParameterMap layout_;
  std::optional<BlockDiagonal> blocks_;
  Matrix factor_;
  Vector ridge_, first_rhs_, first_step_;
  bool is_factor_fresh_ = false;
};

}  // namespace iqp
