#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// Each group of parameters is normal about its centre, with one standard deviation, its width.
struct Prior {
  Vector center;
  IndexVector groups;
  Vector usual_widths;  // zero holds a group at its centre
  Vector widths;
  Mask is_flat;  // for groups that the map's penalty covers instead
  // If not empty, the tails are heavy: a parameter that is far out has its variance multiplied by
  // its entry here.
  Vector inflations{};

  // For each parameter.
  Vector precisions() const;
  // The same, as if no group were flat or wider than usual.
  Vector metric() const;
  Vector usual_width_of_each() const { return gathered(usual_widths, groups); }

  // Returns twice the negative logarithm of a density with heavy tails, to compare two fits.
  double cost(const Vector& theta) const;

  // Learns the widths and the tails. `freedom` has each parameter's effective degrees of freedom.
  void learn(const Vector& theta, const Vector& freedom);
  void learn_tails(const Vector& theta);
};

}  // namespace iqp
