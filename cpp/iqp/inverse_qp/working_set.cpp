#include "iqp/inverse_qp/working_set.hpp"

#include <algorithm>

#include "iqp/inverse_qp/incumbent.hpp"

namespace iqp {
namespace {

// A working set pays from this many rows for each variable, and this many flops in a factor of all.
constexpr double kLeastRowsPerVariable = 6, kLeastFlops = 1e8;
// The rows that a round adds, for each variable.
constexpr double kGrowth = 1.5;
// The rows outside the set add their share of the error, so a round aims lower.
constexpr double kToleranceShare = 0.2;

class WorkingSet {
 public:
  WorkingSet(const DualProblem& problem, const Vector& first_z, const Settings& settings,
             const Stopwatch& clock)
      : problem_(problem),
        first_z_(first_z),
        settings_(settings),
        clock_(clock),
        dense_(problem.rows.dense_count()),
        is_member_(problem.is_equality) {
    is_member_.tail(is_member_.size() - dense_).setConstant(true);
  }

  // Half of the iterations are kept for all the rows at once, in case the rounds do not settle.
  DualSolution run() {
    Vector gradient;
    problem_.cone.evaluate(first_z_, 0, 0, gradient);
    add_most_violated(problem_.c0 + gradient);  // the direction in which z begins to move
    while (2 * is_member_.head(dense_).count() < dense_) {
      const auto rows = problem_.rows.subset(positions(is_member_.head(dense_)));
      solve_on(*rows, kToleranceShare, settings_.max_iterations / 2);
      const Status status = found_.info.status;
      if (status == Status::kTimeLimit || status == Status::kStopped) return std::move(found_);
      if (status != Status::kSolved) break;
      if (meets_all_rows() || !add_most_violated(found_.z)) return std::move(found_);
    }
    is_member_.setConstant(true);
    solve_on(problem_.rows, 1, settings_.max_iterations);
    return std::move(found_);
  }

 private:
  // Adds the most violated rows to the set. False when no row outside it is violated.
  bool add_most_violated(const Vector& z) {
    Vector row_values(is_member_.size());
    problem_.rows.multiply(z, row_values);
    IndexVector violated = positions(!is_member_.array() && row_values.array() > 0);
    const Index count = std::min<Index>(violated.size(), kGrowth * z.size());
    std::partial_sort(violated.begin(), violated.begin() + count, violated.end(),
                      [&](Index a, Index b) { return row_values[a] > row_values[b]; });
    for (Index k = 0; k < count; ++k) is_member_[violated[k]] = true;
    return count > 0;
  }

  bool meets_all_rows() {
    Vector gradient;
    problem_.cone.evaluate(found_.z, 0, 0, gradient);
    Incumbent whole(settings_.tolerance);
    whole.replace(
        problem_.certify(found_.z, gradient, found_.multipliers, settings_.least_gradient), 0);
    return whole.has_converged();
  }

  // A round's starting point is not an iteration, so only the first round reports its own.
  void solve_on(Rows& rows, double tolerance_share, int last_iteration) {
    const IndexVector members = positions(is_member_);
    const Mask is_equality = problem_.is_equality(members);
    Info info = std::move(found_.info);
    const bool is_first = info.history.empty();
    const int done = is_first ? 0 : info.history.back().iteration;
    Settings settings = settings_;
    settings.tolerance *= tolerance_share;
    settings.max_iterations = last_iteration - done;
    settings.observer = [&](Step step) {
      if (step.iteration == 0 && !is_first) return false;
      step.iteration += done;
      info.history.push_back(step);
      return settings_.observer && settings_.observer(step);
    };
    const DualProblem part{{rows, is_equality, problem_.c0, problem_.x0, problem_.x0_norm,
                            problem_.G0_norm, problem_.fixed_costs},
                           problem_.cone,
                           problem_.initial_gradient_norm};
    found_ = smoothing_newton(part, first_z_, settings, clock_);
    const Vector multipliers = std::exchange(found_.multipliers, Vector::Zero(is_member_.size()));
    scatter(multipliers, members, found_.multipliers);
    found_.info.history = std::move(info.history);
    if (!is_first) found_.info.setup_seconds = info.setup_seconds;
    found_.info.newton_seconds = clock_.seconds() - found_.info.setup_seconds;
  }

  const DualProblem& problem_;
  const Vector& first_z_;
  const Settings& settings_;
  const Stopwatch& clock_;
  const Index dense_;
  Mask is_member_;
  DualSolution found_;
};

}  // namespace

DualSolution solve_dual(const DualProblem& problem, const Vector& first_z, const Settings& settings,
                        const Stopwatch& clock) {
  const double n = first_z.size(), p = problem.rows.dense_count();
  if (settings.paper || p < kLeastRowsPerVariable * n || p * n * n < kLeastFlops)
    return smoothing_newton(problem, first_z, settings, clock);
  return WorkingSet(problem, first_z, settings, clock).run();
}

}  // namespace iqp
