#pragma once

#include <vector>

#include "iqp/forward/central_path.hpp"
#include "iqp/forward/polyhedra.hpp"

namespace iqp {

// Forward problems with dense rows, one G, and a column of costs for each decision. A diagonal G
// may be given as one column, and then nothing of its size squared is formed for a few rows.
class DenseSystem final : public ForwardSystem {
 public:
  DenseSystem(const Matrix& G, MatrixView costs, const Polyhedra& sets)
      : G_(G), costs_(costs), sets_(sets), is_diagonal_(G.cols() == 1 || G.isDiagonal(0)) {}

  void load(Index k) override;
  void row_values(VectorView y, VectorRef out) const override;
  void add_gradient(VectorView y, VectorView u, VectorRef out) const override;
  bool factor(const Vector& weights) override;
  void solve(Vector& top, Vector& targets) const override;
  double bytes() const override {
    return 8.0 * (4 * lower.size() + factor_.size() + turned_.size() + schur_.size());
  }
  // P, with Δy = P·top for zero targets.
  Matrix sensitivity() const;

 private:
  Eigen::Map<const Vector, 0, Eigen::InnerStride<>> diagonal() const {
    return {G_.data(), G_.rows(), Eigen::InnerStride<>(G_.cols() == 1 ? 1 : G_.rows() + 1)};
  }
  // rows·L⁻ᵀ or rows·L⁻¹, for the factor L of G with the folded limits.
  void divide(bool is_transposed, MatrixRef rows) const;

  const Matrix& G_;
  const MatrixView costs_;
  const Polyhedra& sets_;
  const bool is_diagonal_;
  Index k_ = 0;
  bool has_diagonal_factor_ = false;  // `factor_` is then one column, of its reciprocals
  Vector weights_;           // of the limits that are folded into G, and zero for the others
  std::vector<Index> kept_;  // the rows that have a Schur complement instead
  Matrix factor_, turned_, schur_;
};

}  // namespace iqp
