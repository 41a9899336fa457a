#pragma once

#include <vector>

#include "iqp/forward/forward_system.hpp"
#include "iqp/forward/polyhedra.hpp"

namespace iqp {

// Adds factors·diag(signs)·factorsᵀ·y, where the last `negative_count` signs are −1.
void add_factor_product(const Matrix& factors, Index negative_count, VectorView y, VectorRef out);

// Forward problems with dense rows and one G, in a single lane.
class DenseSystem final : public ForwardSystem {
 public:
  // G is the sum of a matrix and such a product of factors. A diagonal matrix may be given as one
  // column, and then nothing of its size squared is formed for a few rows.
  struct Curvature {
    const Matrix &matrix, &factors;
    Index negative_count;
  };

  // G's parts and the sets must outlive this.
  DenseSystem(Curvature G, CostSource costs, const Polyhedra& sets)
      : ForwardSystem(1),
        G_(G.matrix),
        factors_(G.factors),
        negative_count_(G.negative_count),
        costs_(std::move(costs)),
        sets_(sets),
        is_diagonal_(G_.cols() == 1 || G_.isDiagonal(0)) {}

  void load(const IndexVector& decisions) override;
  void row_values(VectorView y, VectorRef out) const override;
  void add_gradient(VectorView y, VectorView u, VectorRef out) const override;
  LaneMask factor(const Vector& weights) override {
    return LaneMask::Constant(1, try_factor(weights));
  }
  void solve(Vector& top, Vector& targets) const override;
  double bytes() const override {
    return 8.0 * (4 * lower.size() + factor_.size() + turned_.size() + schur_.size());
  }
  Vector response(Vector change) const override;
  // G must have no negative factors.
  Vector squared_response(const Vector& weights) const override;

 private:
  bool try_factor(const Vector& weights);
  Eigen::Map<const Vector, 0, Eigen::InnerStride<>> diagonal() const {
    return {G_.data(), G_.rows(), Eigen::InnerStride<>(G_.cols() == 1 ? 1 : G_.rows() + 1)};
  }
  // rows·L⁻ᵀ or rows·L⁻¹, for the factor L of G with the folded constraints.
  void divide(bool is_transposed, MatrixRef rows) const;

  const Matrix &G_, &factors_;
  const Index negative_count_;
  const CostSource costs_;
  const Polyhedra& sets_;
  const bool is_diagonal_;
  Index k_ = 0;
  bool has_diagonal_factor_ = false;  // `factor_` is then one column, of its reciprocals
  Vector weights_;                    // of the constraints that are folded into G, and else zero
  std::vector<Index> kept_;           // the rows that have a Schur complement instead
  // A factor of G is one more such row, after those, with its sign as its weight.
  Matrix factor_, turned_, schur_;
};

}  // namespace iqp
