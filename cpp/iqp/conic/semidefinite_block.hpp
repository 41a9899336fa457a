#pragma once

#include "iqp/conic/barrier.hpp"
#include "iqp/linalg/batched.hpp"

namespace iqp {

using batched::Batch;

// A batch of slacks S ≻ 0 and their multipliers Y ≻ 0 in Nesterov and Todd's scaling: S = R·Λ·Rᵀ
// and Y = R⁻ᵀ·Λ·R⁻¹, with Λ diagonal. Steps are taken in the scaled space, where both are well
// conditioned however near the answer they are.
class SemidefiniteBlocks final : public Barrier {
 public:
  // Starts with S·Y = product·I.
  SemidefiniteBlocks(Batch slack, double product);

  const Batch& slack() const { return slack_; }
  const Batch& multiplier() const { return multiplier_; }
  // V = (R·Rᵀ)⁻¹. A step ΔS changes Y by −V·ΔS·V.
  const Batch& scaling() const { return scaling_; }

  // R⁻¹·change·R⁻ᵀ, whose squared norm is ⟨change, V·change·V⟩.
  Batch scaled(const Batch& change) const;

  // Each block's steps aim at no smaller product than this.
  Vector least_product;

  // `aim_at` begins a step with ΔS = 0. What is then added to ΔS is subtracted from ΔY, once
  // scaled.
  void aim_at(const StepTarget& aim);
  void add_slack_step(const Batch& step) { slack_step_ += scaled(step); }
  Batch multiplier_step() const;

  Index count() const override { return values_.size(); }
  double gap(double length) const override;
  double longest_step(double at_most) const override;
  void advance(double length) override;

 private:
  void rescale(Batch scaled_slack, const Batch& scaled_multiplier);

  Batch root_, inverse_root_;  // R and R⁻ᵀ
  Matrix values_;
  Batch slack_, multiplier_, scaling_;
  Batch joint_step_, slack_step_;  // ΔS + ΔY and ΔS, scaled
};

// Π(−matrix), or nothing where no eigenvalue is below −margin.
Matrix negative_part(MatrixView matrix, double margin = 0);

}  // namespace iqp
