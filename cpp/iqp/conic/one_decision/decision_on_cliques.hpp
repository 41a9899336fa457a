#pragma once

#include "iqp/conic/clique_barrier.hpp"
#include "iqp/conic/one_decision/one_decision.hpp"
#include "iqp/linalg/interleaved_ldl.hpp"

namespace iqp {

// One decision with G on a chordal pattern. With θ eliminated and M = [B; −D], the Newton system in
// (y, z, u) is sparse and quasi-definite:
//
//   [ M·Mᵀ + diag(H, z_diagonal)   Aᵀ             ]
//   [ A                            −dual_diagonal ]
class DecisionOnCliques final : public OneDecision {
 public:
  DecisionOnCliques(const ParameterMap& map, const Vector& theta0, const Problem& problem,
                    const Settings& settings, const Stopwatch& clock, CliqueBarrier& cliques);

 private:
  void factor_system(const Vector& z_diagonal) override;
  int solve(Parts& parts, double allowed_error) override;
  bool eliminates_rows() const override { return false; }
  bool raise_precision() override;

  // Returns the number of negative pivots.
  template <typename Scalar>
  Index assemble_and_factor(Eigen::VectorX<Scalar>& values) const;

  const CliqueBarrier& cliques_;
  SparseMatrix stacked_;  // M
  std::optional<SparseOrdering> ordering_;
  std::optional<LdlPattern> pattern_;
  std::vector<std::pair<Index, double>> constants_in_slots_;
  std::vector<int> hessian_slots_;
  Vector z_diagonal_, factor_;
  Eigen::VectorX<long double> extended_;  // the factor, once `is_extended_`
  bool is_extended_ = false;
  double ridge_ = 0;  // in units of the rounding
};

}  // namespace iqp
