// A diagonal matrix as an arrowhead, in O(n²): the roots of a secular equation, with vectors made
// orthogonal as by Gu and Eisenstat (1994).
#pragma once

#include "iqp/cones/arrowhead/arrowhead.hpp"

namespace iqp {

// Uᵀ·diag(values)·U, for an orthogonal U whose first column is the unit vector `axis`. The values
// ascend, and so does the arrowhead's diagonal.
Arrowhead arrowhead_about(Vector values, Vector axis, MatrixRef U);

}  // namespace iqp
