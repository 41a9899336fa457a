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
  // The number of its own unknowns in the Newton system. In a step they come after θ.
  virtual Index unknowns() const { return 0; }

  bool is_imposed() const { return is_imposed_; }
  // Starts with S·Y = product·I and S of the size of `shift`, which must exceed G(θ) − floor.
  virtual void impose(const Vector& theta, double shift, double product) = 0;
  virtual std::vector<Barrier*> barriers() = 0;

  // The functions below need the constraint to be imposed.
  virtual Vector multiplier() const = 0;
  // Prepares the functions below at θ. G is measured against `size`, and Y against `scale`.
  virtual void move_to(const Vector& theta, double size, double scale) = 0;
  virtual double residual() const = 0;

  // `aim_at` begins a step with Δθ = 0, and `follow` adds to it.
  virtual void aim_at(const StepTarget& aim) = 0;
  virtual void follow(const Vector& step) = 0;
  // Adds ΔY to the right-hand side of θ's equation, and sets the residuals of its own equations.
  virtual void add_unmet(Vector& side) const = 0;
  // Moves its own unknowns. The loop advances the barriers.
  virtual void take_step(double) {}

 protected:
  static constexpr double kSmallGap = 1e-6;  // below it, kGapShare applies

  const ParameterMap& map_;
  bool is_imposed_ = false;
};

}  // namespace iqp
