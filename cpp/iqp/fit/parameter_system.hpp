#pragma once

#include <optional>

#include "iqp/fit/kronecker.hpp"
#include "iqp/linalg/stopwatch.hpp"
#include "iqp/parameters/cone_penalty.hpp"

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

  // Returns the number of products.
  int solve(const DataTerm& term, const ConePenalty& penalty, const Vector& rhs, double tolerance,
            const Stopwatch& clock, Vector& step);
  Vector apply(const DataTerm& term, const ConePenalty& penalty, const Vector& direction) const;
  Matrix matrix(const DataTerm& term, const ConePenalty& penalty, const Stopwatch& clock) const;
  bool has_normal() const { return normal_.size() > 0; }
  // Without its part along the normal.
  Vector on_plane(Vector v) const;

 private:
  Vector precondition(Vector residual) const;
  bool iterate(const DataTerm& term, const ConePenalty& penalty, const Vector& rhs,
               double tolerance, int limit, const Stopwatch& clock, Vector& step);

  const Design& design_;
  const Vector normal_;
  std::optional<KroneckerPreconditioner> kronecker_;
  Matrix factor_;
  int products_ = 0;
};

}  // namespace iqp
