#pragma once

#include <memory>

#include "iqp/linalg/types.hpp"

namespace iqp {

// A fill-reducing order for a symmetric matrix (both triangles stored), and the factor's cost.
struct SparseOrdering {
  using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;

  // Counting stops once the factor has more than `max_entries`, so hopeless cases are cheap.
  // The last `constraints` rows may have pivots near zero, so each comes after those that it links.
  SparseOrdering(const SparseMatrix& matrix, double max_entries, Index constraints = 0);

  Permutation permutation;
  double entries = 0;
  double flops = 0;
  Index tallest_column = 1;

  // A cautious estimate of the time for a factor in double.
  double seconds() const { return flops / 1e9; }
};

// L·D·Lᵀ without pivoting. Scalar is double, or long double for matrices whose condition number is
// beyond double's.
template <typename Scalar>
class SparseCholesky {
 public:
  explicit SparseCholesky(const SparseOrdering& ordering);
  ~SparseCholesky();

  // Factors matrix + shift·I from its lower triangle; false when that is not positive definite.
  bool factor(const Eigen::SparseMatrix<Scalar>& matrix, double shift);
  void solve(VectorRef x) const;

  // The number of negative pivots, which exceeds the order if the factorisation broke down.
  Index negative_count() const;
  Matrix negative_directions() const;
  // The largest entry of L·|D|·Lᵀ.
  double size_of_terms() const;

 private:
  struct Factor;
  const SparseOrdering& ordering_;
  std::unique_ptr<Factor> factor_;
};

}  // namespace iqp
