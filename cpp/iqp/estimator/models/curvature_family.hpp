#pragma once

#include <memory>
#include <vector>

#include "iqp/estimator/models/pattern_product.hpp"
#include "iqp/linalg/matrix_exponential.hpp"

namespace iqp {

// The part of G that is learned, as a function of its parameters.
//
// For full blocks it is S·expm(R)·S, which has no boundary. The parameters are then the logs of S²,
// taken less their mean, and the entries of R below its diagonal. For a map without blocks, a
// PatternProduct stands for expm(R). Otherwise it is a basis's own.
// Its matrices are all packed, as ParameterMap has it.
class CurvatureFamily {
 public:
  // `first_R` is packed, and has the diagonal that R keeps. It is empty for a linear family,
  // and for a pattern it is the first product itself.
  CurvatureFamily(const ParameterMap& map, Index n, Vector first_R);

  bool is_linear() const { return first_R_.size() == 0; }
  Index size_count() const { return is_linear() ? map_.count() : members_.size(); }
  Index pair_count() const { return pair_count_; }
  const IndexVector& members() const { return members_; }
  const PatternProduct* pattern() const { return pattern_.get(); }
  const Vector& first_R() const { return first_R_; }
  const ParameterMap& map() const { return map_; }

  void move_to(VectorView sizes, VectorView pairs);
  const Vector& G() const { return G_; }
  // S², with ones for the variables outside the blocks and for a linear family.
  const Vector& squares() const { return squares_; }

  // The change in G, and that in log S².
  Vector change(VectorView sizes, VectorView pairs, Vector& logs) const;
  // `by_entry` need not be symmetric. Empty pairs are left out.
  void adjoint(VectorView by_entry, Vector by_log, VectorRef sizes, VectorRef pairs) const;

  // L with G = L·Lᵀ, so that a change Z in R moves G by about L·Z·Lᵀ.
  Vector root() const;
  Vector symmetric(VectorView pairs) const;
  Vector below_diagonal(const Vector& packed) const;

 private:
  // The derivative of expm at R, in place and block by block.
  void differentiate(Vector& packed) const;
  // S·packed·S, in place.
  void scale(Vector& packed) const;

  const ParameterMap& map_;
  const Vector first_R_;
  IndexVector members_;
  Index pair_count_ = 0;
  Vector G_, squares_;
  std::shared_ptr<const PatternProduct> pattern_;
  PatternProduct::Value product_;
  std::vector<MatrixExponential> exponentials_;  // of R's blocks of more than one variable
};

}  // namespace iqp
