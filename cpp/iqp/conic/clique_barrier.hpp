#pragma once

#include <cmath>

#include "iqp/conic/cone_barrier.hpp"
#include "iqp/linalg/chordal.hpp"

namespace iqp {

// The constraint G ⪰ floor on a chordal pattern. Such a matrix is semidefinite exactly when it is a
// sum of semidefinite blocks Sₖ on the cliques (Agler et al.), and Y has a semidefinite completion
// exactly when its blocks there are semidefinite (Grone et al.). The unknowns are y, the
// orthonormal coordinates of Y on the cliques. With G(θ)'s coordinates changing by B·Δθ, they add
// to the Newton system
//
//   … − BᵀΔy in θ's equation,     B·Δθ + H·Δy = what is unmet of ΣSₖ = G(θ) − floor,
//
// where H has a dense block for each clique.
class CliqueBarrier final : public MatrixInequality {
 public:
  // The map is one of entries, which must include those of the cliques. A variable in no clique
  // must have a row of zeros.
  CliqueBarrier(const ParameterMap& map, const Cliques& cliques);

  // Whether G(θ) − floor has a negative part of a norm beyond the margin, by a sparse factor.
  // Throws UnsuitableEstimate where that would have too much fill.
  bool is_violated(const Vector& theta, double margin) const;
  Index unknowns() const override { return on_cliques_.count(); }

  // Starts with ΣSₖ = shift·I.
  void impose(const Vector& theta, double shift, double product) override;
  std::vector<Barrier*> barriers() override { return blocks_.barriers(); }

  Vector multiplier() const override { return sparse_product(entries_, y_); }
  void move_to(const Vector& theta, double size, double scale) override;
  double residual() const override { return residual_; }

  void aim_at(const StepTarget& aim) override;
  void follow(const Vector& step) override;
  void add_unmet(Vector& side) const override;
  void take_step(double length) override { y_ += length * y_step_; }

  // B
  const SparseMatrix& coupling() const { return coupling_; }
  SparseMatrix hessian_pattern() const;
  // Calls visit(row, column, value) for one triangle of each clique's block of H, always in the
  // same order.
  template <typename Scalar, typename Visit>
  void for_each_hessian_entry(Visit visit) const;

 private:
  ParameterMap clique_map(const Cliques& cliques);

  std::vector<int> coordinates_;  // of each clique's lower triangle, column by column
  SparseMatrix entries_;          // takes y to the packed Y
  const ParameterMap on_cliques_;
  // The roles are exchanged here: its slacks are Y's blocks, and its multipliers the Sₖ.
  ConeBarrier blocks_;
  const SparseMatrix coupling_;
  Vector y_, y_step_;
  Vector mismatch_, wanted_change_;  // G(θ) − floor − ΣSₖ, and the step of ΣSₖ that is asked for
  double residual_ = 0, least_mismatch_ = 0;
};

// ⟨Eᵢⱼ, V·Eₚᵣ·V⟩ for the orthonormal symmetric unit matrices.
template <typename Scalar, typename Visit>
void CliqueBarrier::for_each_hessian_entry(Visit visit) const {
  const Vector scaling = is_imposed_ ? blocks_.scaling() : Vector::Zero(on_cliques_.packed_size());
  const Scalar on_diagonal = std::sqrt(Scalar(0.5));
  const int* column = coordinates_.data();
  for (Index b = 0; b < on_cliques_.block_count(); ++b) {
    const auto V = on_cliques_.block(scaling, b);
    const Index k = V.rows();
    for (Index j = 0; j < k; ++j) {
      for (Index i = j; i < k; ++i, ++column) {
        const int* row = column;
        const Scalar weight = i == j ? on_diagonal : 1;
        for (Index r = j; r < k; ++r) {
          for (Index p = r == j ? i : r; p < k; ++p) {
            const Scalar value = Scalar(V(p, i)) * V(r, j) + Scalar(V(p, j)) * V(r, i);
            visit(*row++, *column, (p == r ? on_diagonal : 1) * weight * value);
          }
        }
      }
    }
  }
}

}  // namespace iqp
