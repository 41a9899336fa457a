#pragma once

#include <algorithm>

#include "iqp/inverse_qp/optimality.hpp"
#include "iqp/iteration/settings.hpp"

namespace iqp {

// Tracks the residual of the best point so far, as none of the searches is monotone.
class Incumbent {
 public:
  explicit Incumbent(double tolerance)
      : tolerance_(tolerance),
        entry_goal_(std::min(kEntryAllowance * tolerance, kLoosestEntryGoal)) {}

  const Residual& best() const { return best_; }

  // Among points that meet the tolerance, the entrywise residual decides.
  bool is_beaten_by(const Residual& other) const {
    if (!is_acceptable()) return other.normwise() < best_.normwise();
    return accepts(other) && excess(other) < excess(best_);
  }

  void replace(const Residual& residual, int iteration) {
    if (!is_acceptable() || 2 * residual.entrywise < best_.entrywise) last_progress_ = iteration;
    best_ = residual;
  }

  double goal() const { return kGoalShare * tolerance_; }
  bool is_acceptable() const { return accepts(best_); }
  bool is_accurate() const {
    return is_acceptable() && best_.entrywise <= kNearEntryGoal * entry_goal_;
  }
  bool has_converged() const { return excess(best_) <= 1; }

  bool has_stalled(int iteration, int patience) const {
    constexpr int kPatienceWhenAccurate = 3, kPatienceWhenAcceptable = 15;
    if (is_acceptable()) patience = is_accurate() ? kPatienceWhenAccurate : kPatienceWhenAcceptable;
    return iteration - last_progress_ >= patience;
  }
  void renew_patience(int iteration) { last_progress_ = iteration; }

 private:
  // An entry is measured against its own terms, which may be far smaller than the norms.
  static constexpr double kEntryAllowance = 1e3, kLoosestEntryGoal = 1e-4, kNearEntryGoal = 100;

  bool accepts(const Residual& residual) const { return residual.normwise() <= 0.5 * tolerance_; }
  double excess(const Residual& residual) const {
    return std::max(residual.normwise() / goal(), residual.entrywise / entry_goal_);
  }

  const double tolerance_, entry_goal_;
  Residual best_;
  int last_progress_ = 0;
};

}  // namespace iqp
