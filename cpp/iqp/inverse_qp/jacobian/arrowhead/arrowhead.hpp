#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// The symmetric matrix [corner borderᵀ; border diag(diagonal)].
struct Arrowhead {
  double corner = 0;
  Vector border;
  Vector diagonal;

  Vector first_column() const {
    Vector column(border.size() + 1);
    column[0] = corner;
    column.tail(border.size()) = border;
    return column;
  }
};

}  // namespace iqp
