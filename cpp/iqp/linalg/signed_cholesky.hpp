#pragma once

#include <optional>
#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

// a = L·diag(±1)·Lᵀ without pivoting, in the lower triangle. Returns the places of the minus signs,
// or nothing as soon as they exceed `most_negative`; LAPACK's indefinite factor cannot stop early.
std::optional<std::vector<Index>> signed_cholesky(MatrixRef a, Index most_negative);

}  // namespace iqp
