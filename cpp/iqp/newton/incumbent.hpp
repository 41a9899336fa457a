#pragma once

#include <algorithm>
#include <limits>

#include "iqp/linalg/types.hpp"

namespace iqp {

// The largest relative residual of the unsmoothed conditions, measured in two ways.
struct Residual {
  double normwise = std::numeric_limits<double>::infinity();
  double entrywise = std::numeric_limits<double>::infinity();
};

struct Candidate {
  Vector z, multipliers;
  Residual residual = {};
  bool is_exact = false;  // the residual was computed without smoothing, not estimated
};

// The best candidate so far. The search is not monotone, so that need not be the last.
class Incumbent {
 public:
  explicit Incumbent(double tolerance)
      : tolerance_(tolerance), entry_goal_(std::min(1e3 * tolerance, 1e-4)) {}

  const Candidate& best() const { return best_; }

  // Among points that meet the tolerance, the entrywise residual decides.
  bool is_beaten_by(const Residual& other) const {
    if (!is_acceptable()) return other.normwise < best_.residual.normwise;
    return accepts(other) && excess(other) < excess(best_.residual);
  }

  void replace(Candidate candidate, int iteration) {
    if (!is_acceptable() || 2 * candidate.residual.entrywise < best_.residual.entrywise) {
      last_progress_ = iteration;
    }
    best_ = std::move(candidate);
  }

  // The margins below the tolerance are for those who check later, with their own rounding.
  double goal() const { return 0.1 * tolerance_; }
  bool is_acceptable() const { return accepts(best_.residual); }
  bool is_accurate() const {
    return is_acceptable() && best_.residual.entrywise <= 100 * entry_goal_;
  }
  bool has_converged() const { return best_.is_exact && excess(best_.residual) <= 1; }

  bool has_stalled(int iteration, int patience) const {
    constexpr int kPatienceWhenAccurate = 3, kPatienceWhenAcceptable = 15;
    if (is_acceptable()) patience = is_accurate() ? kPatienceWhenAccurate : kPatienceWhenAcceptable;
    return iteration - last_progress_ >= patience;
  }
  void renew_patience(int iteration) { last_progress_ = iteration; }

 private:
  bool accepts(const Residual& residual) const { return residual.normwise <= 0.5 * tolerance_; }
  double excess(const Residual& residual) const {
    return std::max(residual.normwise / goal(), residual.entrywise / entry_goal_);
  }

  const double tolerance_, entry_goal_;
  Candidate best_;
  int last_progress_ = 0;
};

}  // namespace iqp
