#pragma once

#include "iqp/convex/barrier.hpp"

namespace iqp {

// A slack S ≻ 0 and its multiplier Y ≻ 0 in Nesterov and Todd's scaling: S = R·Λ·Rᵀ and
// Y = R⁻ᵀ·Λ·R⁻¹, with Λ diagonal. Steps are taken in the scaled space, where both are well
// conditioned however near the answer they are.
class SemidefiniteBlock final : public Barrier {
 public:
  // With S·Y = product·I.
  SemidefiniteBlock(Matrix slack, double product);

  const Matrix& slack() const { return slack_; }
  const Matrix& multiplier() const { return multiplier_; }
  // V = (R·Rᵀ)⁻¹. A step ΔS takes V·ΔS·V from Y.
  const Matrix& stiffness() const { return stiffness_; }

  // R⁻¹·change·R⁻ᵀ, whose squared norm is ⟨change, V·change·V⟩.
  Matrix scaled(MatrixView change) const;

  // The steps aim at no smaller product than this.
  double least_product = 0;

  // Begins a step in which the slack stays. What is then added to its step comes off Y's.
  void aim_at(const Aim& aim);
  void add_slack_step(MatrixView step) { slack_step_ += scaled(step); }
  Matrix multiplier_step() const;

  Index count() const override { return values_.size(); }
  double gap(double length) const override;
  double longest_step() const override;
  void advance(double length) override;

 private:
  void rescale(Matrix scaled_slack, const Matrix& scaled_multiplier);

  Matrix root_, inverse_root_;  // R and R⁻ᵀ
  Vector values_;
  Matrix slack_, multiplier_, stiffness_;
  Matrix joint_step_, slack_step_;  // scaled; the first is the sum of the two steps
};

// Π(−matrix), or nothing where no eigenvalue is below −margin.
Matrix negative_part(MatrixView matrix, double margin = 0);

}  // namespace iqp
