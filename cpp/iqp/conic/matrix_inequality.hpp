#pragma once

#include <vector>

#include "iqp/conic/barrier.hpp"
#include "iqp/conic/parameter_map.hpp"

namespace iqp {

// G(θ) ⪰ floor, as a slack S ≻ 0 that tends to G(θ) − floor, with a multiplier Y ≻ 0. Until it is
// imposed it costs nothing, and Y is zero. Matrices are packed, and θ may go on after G's part.
class MatrixInequality {
 public:
  explicit MatrixInequality(const ParameterMap& map) : map_(map) {}
  virtual ~MatrixInequality() = default;

  // G(θ) − floor
  Vector excess(const Vector& theta) const { return map_.above_floor(theta.head(map_.count())); }
  // Of the Newton system, which are its own. They follow θ's in a step, and in what is unmet.
  virtual Index unknowns() const { return 0; }

  bool is_imposed() const { return is_imposed_; }
  // With S of the size of `shift`, which must outweigh G(θ) − floor, and S·Y = product·I.
  virtual void impose(const Vector& theta, double shift, double product) = 0;
  virtual std::vector<Barrier*> barriers() = 0;

  // The rest needs it imposed.
  virtual Vector multiplier() const = 0;
  // Readies the members below. G is measured against `size`, and Y against `scale`.
  virtual void move_to(const Vector& theta, double size, double scale) = 0;
  virtual double residual() const = 0;

  // Begins a step in which θ stays, and adds to it.
  virtual void aim_at(const Aim& aim) = 0;
  virtual void follow(const Vector& step) = 0;
  // Adds Y's step to the side of θ's equation, and what the step leaves unmet of its own equations.
  virtual void add_unmet(Vector& side) const = 0;
  // Of its own unknowns. The loop advances the barriers.
  virtual void take_step(double) {}

 protected:
  // An interior point misses complementarity by up to the root of the relative gap ⟨S, Y⟩, so a gap
  // that is this share of a residual serves as well, once it is small.
  static constexpr double kGapShare = 1e-3, kSmallGap = 1e-6;

  const ParameterMap& map_;
  bool is_imposed_ = false;
};

}  // namespace iqp
