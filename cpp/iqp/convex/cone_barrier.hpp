#pragma once

#include <vector>

#include "iqp/convex/parameter_map.hpp"
#include "iqp/convex/semidefinite_block.hpp"

namespace iqp {

// G(θ) ⪰ floor, as a slack S ≻ 0 that tends to G(θ) − floor, with a multiplier Y ≻ 0. Until it is
// imposed it costs nothing, and Y is zero. Matrices are packed, and θ may go on after G's part.
class ConeBarrier {
 public:
  explicit ConeBarrier(const ParameterMap& map) : map_(map) {}

  // G(θ) − floor
  Vector excess(const Vector& theta) const { return map_.above_floor(theta.head(map_.count())); }
  // The norm of the negative parts of those blocks that have an eigenvalue below −margin.
  double violation(const Vector& packed, double margin) const;

  bool is_imposed() const { return is_imposed_; }
  // With S = G(θ) − floor + shift·I and S·Y = product·I.
  void impose(const Vector& theta, double shift, double product);
  std::vector<Barrier*> barriers();

  // The rest needs the cone imposed.
  Vector slack() const;
  Vector multiplier() const;
  // A step ΔS takes V·ΔS·V from Y.
  Vector stiffness() const;
  // Readies the members below.
  void move_to(const Vector& theta, double size);
  // Relative, where G is measured against `size` and Y against `scale`.
  double residual(double size, double scale) const;

  // Begins a step in which θ stays, and adds to it.
  void aim_at(const Aim& aim);
  void follow(const Vector& step) { add_slack_step(map_.change(step.head(map_.count()))); }
  // Y's step, in θ's coordinates.
  Vector pull_step() const;

  // Of the barrier in θ.
  Vector hessian_product(const Vector& direction) const;
  // With a root of that Hessian; packed.
  Vector root_product(const Vector& direction) const;
  // Adds to the lower triangle, whose rows and columns stand for `parameters`.
  void add_hessian(const IndexVector& parameters, MatrixRef matrix) const;

 private:
  using Part = const Matrix& (SemidefiniteBlock::*)() const;
  Vector packed(const Vector& of_singles, Part of_block) const;
  void add_slack_step(const Vector& step);

  const ParameterMap& map_;
  bool is_imposed_ = false;
  // Blocks of one entry, and the others.
  IndexVector single_entries_;
  Orthant singles_;
  std::vector<std::pair<Index, SemidefiniteBlock>> blocks_;
  Vector excess_, roundings_;  // G(θ) − floor, and a generous bound on each entry's rounding
};

}  // namespace iqp
