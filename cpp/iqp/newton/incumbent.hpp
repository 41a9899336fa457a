#pragma once

#include <limits>

#include "iqp/linalg/types.hpp"

namespace iqp {

// A candidate answer, and the largest relative residual of the unsmoothed conditions there.
struct Candidate {
  Vector z, multipliers;
  double residual = std::numeric_limits<double>::infinity();
  bool is_exact = false;  // the residual was computed without smoothing, not estimated
};

// The best candidate so far. The search is not monotone, so that need not be the last.
class Incumbent {
 public:
  explicit Incumbent(double tolerance) : tolerance_(tolerance) {}

  const Candidate& best() const { return best_; }

  void replace(Candidate candidate, int iteration) {
    if (!is_acceptable()) last_progress_ = iteration;
    best_ = std::move(candidate);
  }

  // The margins below the tolerance are for those who check later, with their own rounding.
  double goal() const { return 0.1 * tolerance_; }
  bool is_acceptable() const { return best_.residual <= 0.5 * tolerance_; }
  bool has_converged() const { return best_.is_exact && best_.residual <= goal(); }

  bool has_stalled(int iteration, int patience) const {
    constexpr int kPatienceWhenAcceptable = 3;
    return iteration - last_progress_ >= (is_acceptable() ? kPatienceWhenAcceptable : patience);
  }
  void renew_patience(int iteration) { last_progress_ = iteration; }

 private:
  const double tolerance_;
  Candidate best_;
  int last_progress_ = 0;
};

}  // namespace iqp
