#pragma once

#include "iqp/conic/matrix_inequality.hpp"
#include "iqp/conic/semidefinite_block.hpp"

namespace iqp {

// The constraint G ⪰ floor for a block diagonal G. It has no unknowns of its own besides θ.
class ConeBarrier final : public MatrixInequality {
 public:
  using MatrixInequality::MatrixInequality;

  // The norm of the negative parts of those blocks that have an eigenvalue below −margin.
  double violation(const Vector& theta, double margin) const;

  // Starts with S = G(θ) − floor + shift·I.
  void impose(const Vector& theta, double shift, double product) override;
  std::vector<Barrier*> barriers() override;

  Vector slack() const;
  Vector multiplier() const override;
  // Returns the scaling V, packed. A step ΔS changes Y by −V·ΔS·V.
  Vector scaling() const;
  void move_to(const Vector& theta, double size, double scale) override;
  double residual() const override;

  void aim_at(const StepTarget& aim) override;
  void follow(const Vector& step) override { add_slack_step(map_.change(step.head(map_.count()))); }
  void add_unmet(Vector& side) const override;

  // Multiplies by the barrier's Hessian in θ.
  Vector hessian_product(const Vector& direction) const;
  // Multiplies by a square root of that Hessian. The result is packed.
  Vector root_product(const Vector& direction) const;
  // Adds that Hessian to the lower triangle, whose rows and columns stand for `parameters`.
  void add_hessian(const IndexVector& parameters, MatrixRef matrix) const;

 private:
  // Blocks of one order, by their first packed entries.
  struct Places {
    Batch gather(const Vector& packed) const;
    void scatter(const Batch& batch, Vector& packed) const;

    std::vector<Index> first_entries;
    Index size;
  };
  using Part = const Batch& (SemidefiniteBlocks::*)() const;
  Vector packed(const Vector& of_singles, Part of_blocks) const;
  void add_slack_step(const Vector& step);

  // Blocks of one entry, and the others.
  IndexVector single_entries_;
  Orthant singles_;
  std::vector<std::pair<Places, SemidefiniteBlocks>> batches_;
  IndexVector diagonal_entries_;
  Vector excess_, roundings_;  // G(θ) − floor, and a generous bound on each entry's rounding
  double size_ = 0, scale_ = 0;
};

}  // namespace iqp
