#include "iqp/conic/gap/fit.hpp"

#include "iqp/conic/gap/few_decisions.hpp"
#include "iqp/conic/gap/many_decisions.hpp"
#include "iqp/conic/gap/smooth_model.hpp"
#include "iqp/forward/solve_checked.hpp"

namespace iqp {
namespace {

// Projects onto a set at which the active-set method fails, such as a single degenerate vertex.
bool project_by_interior_point(const Polyhedra& sets, Index k, VectorView target, VectorRef point) {
  const double size = target.norm(), unit = size > 0 ? size : 1;
  SparseMatrix identity(sets.size(), sets.size());
  identity.setIdentity();
  const QpSolution found = solve_checked({identity, sets.sparse_rows_of(k), -target / unit,
                                          sets.lower.col(k) / unit, sets.upper.col(k) / unit});
  point = unit * found.point;
  return found.outcome == Outcome::kOptimal;
}

// Makes small rows dense, for the active-set method, which is more reliable and then also faster.
void densify_if_small(Polyhedra& sets) {
  constexpr Index kMostEntries = 20'000;
  if (sets.size() * sets.row_count() <= kMostEntries) sets.densify();
}

}  // namespace

std::pair<Matrix, Mask> project_all(Polyhedra sets, const Matrix& targets) {
  densify_if_small(sets);
  const auto found = Projections::onto(sets, Stopwatch());
  Mask is_feasible = found->project(targets);
  for (const Index k : positions(!is_feasible.array()))
    is_feasible[k] = project_by_interior_point(sets, k, targets.col(k), found->points.col(k));
  return {std::move(found->points), std::move(is_feasible)};
}

Activities find_activities(const Polyhedra& sets, MatrixView points,
                           const ActivityTolerances& tolerances) {
  const Index n = sets.size(), m = sets.row_count();
  Activities all;
  all.allowed_slacks.resize(n + m, sets.count());
  all.at_lower.resizeLike(all.allowed_slacks);
  all.at_upper.resizeLike(all.allowed_slacks);
  for (Index k = 0; k < sets.count(); ++k) {
    const auto lower = sets.lower.col(k), upper = sets.upper.col(k);
    ConstraintBlock rows{lower.tail(m), upper.tail(m)};
    const SparseMatrix normals = sets.is_sparse() ? sets.sparse_rows_of(k) : SparseMatrix();
    if (sets.is_sparse()) rows.sparse = &normals;
    if (!sets.is_sparse()) rows.dense.emplace(sets.rows_of(k));
    const auto blocks =
        find_activity({{lower.head(n), upper.head(n)}, rows}, points.col(k), tolerances);
    all.at_lower.col(k) << blocks[0].at_lower, blocks[1].at_lower;
    all.at_upper.col(k) << blocks[0].at_upper, blocks[1].at_upper;
    all.allowed_slacks.col(k) << blocks[0].allowed_slacks, blocks[1].allowed_slacks;
  }
  return all;
}

// Tries the models from the fastest to the most robust, and moves on where one stalls.
GapSolution Fit::minimize_gap(GapData data, Vector start, const Settings& settings) {
  constexpr int kSmoothPatience = 12;
  const Stopwatch clock(settings.time_limit);
  ConvexLoop loop(settings, clock);
  design_.is_sparse() ? densify_if_small(data.sets) : data.sets.densify();
  if (system_.normal().size() == 0 && FewDecisions::suits(design_)) {
    FewDecisions few(design_, theta0_, data, settings.tolerance, clock);
    const Status status = loop.run(few, FewDecisions::kPatience);
    if (status != Status::kStalled) return {few.best(), loop.finish(status)};
  }
  if (data.sigma >= GapTerm::least_sigma(design_)) {
    const auto projections = Projections::onto(data.sets, clock);
    GapTerm term(design_, data.constants, *projections, data.sigma);
    SmoothModel smooth(design_, theta0_, std::move(start), system_, term, clock);
    const Status status = loop.run(smooth, kSmoothPatience);
    if (status != Status::kStalled) return {smooth.best(), loop.finish(status)};
  }
  ManyDecisions many(design_, theta0_, system_, data, settings.tolerance, clock);
  many.start(false);
  const Status status = loop.run(many, ManyDecisions::kPatience);
  return {many.best_by_decision(), loop.finish(status)};
}

}  // namespace iqp
