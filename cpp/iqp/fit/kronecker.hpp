#pragma once

#include "iqp/fit/design.hpp"

namespace iqp {

// The inverse of mean(Pₖ) ⊗ Σ φₖφₖᵀ, with G symmetric. Regressing x on the rest of φ splits G from
// C, and one generalised eigenbasis then diagonalises G's part.
class KroneckerPreconditioner {
 public:
  // From the lower triangle of the mean curvature.
  KroneckerPreconditioner(const Design& design, Matrix curvature);

  bool is_factored() const { return is_factored_; }
  Vector apply(const Vector& residual) const;

 private:
  const Design& design_;
  bool is_factored_;
  Matrix rest_factor_, regression_;  // of the rest of φ, and x's coefficients on it
  Matrix basis_;  // V with VᵀPV = I and VᵀSV diagonal, for x's residual scatter S
  Vector values_;
};

}  // namespace iqp
