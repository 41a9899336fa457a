#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// A precision that keeps a parameter where it is.
constexpr double kHeldPrecision = 1e60;

// Each group of parameters is normal about its centre, with one standard deviation, its width.
struct Prior {
  Vector center;
  IndexVector groups;
  Vector usual_widths;  // zero holds a group at its centre
  Vector widths;
  Mask is_flat;  // for groups that the map's penalty covers instead
  // If not empty, the tails are heavy: a parameter beyond one width has its distance as its width,
  // and so this many times its group's variance.
  Vector inflations{};

  // For each parameter.
  Vector precisions() const;
  // The same, as if no group were flat or wider than usual.
  Vector metric() const;
  Vector usual_width_of_each() const { return gathered(usual_widths, groups); }
  // Σ precisions∘(θ − centre)².
  double squares(const Vector& theta) const;

  // `freedom` has each parameter's effective degrees of freedom.
  void learn_widths(const Vector& theta, const Vector& freedom);
};

}  // namespace iqp
