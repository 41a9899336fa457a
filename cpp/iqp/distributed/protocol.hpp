// What a DistributedPredictor asks of its workers.
//
// A request has the seconds that are left, the numbers of the objects to forget, the command, and
// then the arguments below. The predictor numbers each object that a command makes. A reply has a
// Verdict, and after kDone the result.
#pragma once

#include "iqp/linalg/archive.hpp"

namespace iqp {

enum class Command {
  kPredict,         // new number, θ, μ, decisions
  kMove,            // new number, θ, μ, prediction, columns (none for all)
  kCells,           // prediction → its cells
  kHold,            // new number, Targets
  kSum,             // prediction, targets → sums of squares
  kLinearize,       // new number, prediction, targets, precisions, is_whole → GaussNewtonSums
  kProduct,         // linearization, step → the product
  kRandomGradient,  // linearization, seed → the gradient
};

enum class Verdict { kDone, kNoSolution, kNoFactor, kOutOfTime };

}  // namespace iqp
