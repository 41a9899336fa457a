#pragma once

#include "iqp/conic/matrix_inequality.hpp"
#include "iqp/conic/semidefinite_block.hpp"

namespace iqp {

// For a block diagonal G. Its steps follow from θ's, so it has no unknowns of its own.
class ConeBarrier final : public MatrixInequality {
 public:
  using MatrixInequality::MatrixInequality;

  // The norm of the negative parts of those blocks that have an eigenvalue below −margin.
  double violation(const Vector& theta, double margin) const;

  // S is G(θ) − floor + shift·I.
  void impose(const Vector& theta, double shift, double product) override;
  std::vector<Barrier*> barriers() override;

  Vector slack() const;
  Vector multiplier() const override;
  // A step ΔS takes V·ΔS·V from Y.
  Vector stiffness() const;
  void move_to(const Vector& theta, double size, double scale) override;
  double residual() const override;

  void aim_at(const Aim& aim) override;
  void follow(const Vector& step) override { add_slack_step(map_.change(step.head(map_.count()))); }
  void add_unmet(Vector& side) const override;

  // Of the barrier in θ.
  Vector hessian_product(const Vector& direction) const;
  // With a root of that Hessian; packed.
  Vector root_product(const Vector& direction) const;
  // Adds to the lower triangle, whose rows and columns stand for `parameters`.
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
