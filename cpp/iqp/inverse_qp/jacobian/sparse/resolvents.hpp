// Solves with G0 − it for a sparse G0, at all nodes t of one rule for |λ|.
#pragma once

#include "iqp/inverse_qp/jacobian/quadrature.hpp"
#include "iqp/linalg/complex_lanes.hpp"
#include "iqp/linalg/interleaved_ldl.hpp"

namespace iqp {

using Complexes = Eigen::ArrayXcd;  // one for each node

// G0 and its order of elimination, which all shifts share.
struct OrderedEstimate {
  // Counting stops beyond `max_entries` in a factor, and such an estimate must not be used.
  OrderedEstimate(SparseMatrix G0, double max_entries, int threads);

  // Returns the number of factors that a rule needs, to be within this error of |λ|.
  Index factor_count(double error) const;

  const SparseMatrix matrix;  // with all of its diagonal stored
  const SparseOrdering ordering;
  const double radius;  // at least the spectral one
  const int threads;
};

// Only the nodes up to a few times the radius are factored. The others share a Neumann series, and
// so cost next to nothing. They reach far enough for any eigenvalue that a change of rank two adds.
class Resolvents {
 public:
  // One vector's solutions at all nodes.
  struct Solved {
    std::vector<LaneVector> factored;
    Matrix powers;  // (G0/radius)ᵏ·vector
  };
  struct Term {
    const Solved& solved;
    Complexes coefficients;
  };

  // The first two must outlive this. `count` nodes are factored, a multiple of the lanes.
  Resolvents(const OrderedEstimate& G0, const LdlPattern& pattern, Index count);

  const Quadrature& rule() const { return rule_; }
  double error() const { return error_; }

  void solve(VectorView vector, Solved& out) const;
  // Returns the products of two vectors with each solution.
  std::pair<Complexes, Complexes> dots(const Solved& solved, const Vector& u,
                                       const Vector& v) const;
  // out += Re Σ coefficient·solution, over all terms and nodes
  void add(const std::vector<Term>& terms, VectorRef out) const;
  // Returns Σ λ·|λ| over the eigenvalues of G0.
  double signed_square() const;

 private:
  LaneVector factor(const double* nodes) const;
  int threads() const;

  const OrderedEstimate& G0_;
  const LdlPattern& pattern_;
  const Index count_;
  double error_;
  Quadrature rule_;
  std::vector<LaneVector> factors_;
  Eigen::MatrixXcd series_;  // of each power, in a row for each node that is not factored
};

// Returns Σ λ·|λ| over some eigenvalues, from `excess`: Σ (λ − t·atan(λ/t)) at the rule's leading
// nodes. At the others that cancels, so it is extrapolated from its values at some far nodes.
double signed_square_of(const Quadrature& rule, const Vector& excess, const Vector& far_nodes,
                        const Vector& far_excess);

}  // namespace iqp
