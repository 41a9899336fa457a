// The settings of an iteration, and what it reports.
#pragma once

#include <algorithm>
#include <functional>
#include <limits>
#include <vector>

#include "iqp/linalg/types.hpp"

namespace iqp {

enum class Status {
  kSolved,
  kMaxIter,
  kTimeLimit,
  kStopped,
  kStalled,
  kNumericalError,
  kPaperStop,
  kInfeasible
};

struct Step {
  int iteration = 0;
  double merit = 0;
  double smoothing = 0;
  double length = 0;
  int cgs_iterations = 0;
  int evaluations = 0;
  double residual = 0;  // estimates the largest relative residual of the unsmoothed conditions
  double seconds = 0;
};

// Iterations aim at this share of the tolerance, since later checks have their own rounding.
inline constexpr double kGoalShare = 0.1;

struct Settings {
  double tolerance = 1e-9;
  int max_iterations = 200;
  double time_limit = std::numeric_limits<double>::infinity();
  // The size of the smallest entry's own terms in the stationarity condition. The iteration goes
  // on, while it gains, until the residuals are small beside that too.
  double least_gradient = std::numeric_limits<double>::infinity();
  bool paper = false;  // Algorithm 3.1 as printed
  double start = 0;    // every entry of the first z and λ
  // Called at the start and after each step. Returning true, or throwing, stops the solve.
  std::function<bool(const Step&)> observer;
};

struct Info {
  Status status = Status::kNumericalError;
  std::vector<Step> history;
  double projection_error = 0;  // relative to ‖G0‖ + ‖x0‖‖z‖
  double setup_seconds = 0;
  double newton_seconds = 0;
};

}  // namespace iqp
