#pragma once

#include "iqp/conic/gap/design.hpp"

namespace iqp {

// The inverse of mean(Pₖ) ⊗ Σ φₖφₖᵀ, with G symmetric. Regressing x on the rest of φ splits G from
// C, and one generalised eigenbasis then diagonalises G's part. The cone adds V ⊗ V to that part.
class KroneckerPreconditioner {
 public:
  // Takes the lower triangle of the mean curvature, or an empty one to leave the data out. V is
  // packed, or empty.
  KroneckerPreconditioner(const Design& design, Matrix curvature, const Vector& V);

  bool is_factored() const { return is_factored_; }
  Vector apply(const Vector& residual) const;

 private:
  const Design& design_;
  bool is_factored_;
  Matrix rest_factor_, regression_;  // of the rest of φ, and x's coefficients on it
  Matrix basis_;                     // B with BᵀPB = I
  Vector values_, cone_diagonal_;  // the diagonals of BᵀSB, for x's residual scatter S, and of BᵀVB
};

}  // namespace iqp
