#include "iqp/forward/completion.hpp"

#include <cmath>

namespace iqp {
namespace {

// Each observed row becomes an equality with a new variable, which is the displacement over the
// root of the step. Those variables follow the others, and their rows come first.
Programs proximal(const Programs& programs, const IndexVector& decisions, MatrixView cells,
                  MatrixView weights) {
  const Terms& terms = programs.terms;
  const auto [n, equalities, m, p] = terms.sizes;
  const Index one = n + m + 2 * p, count = 2 * p + terms.count() + p;
  IndexVector places(terms.sizes.one() + 1);
  places << index_range(0, n), index_range(0, m).array() + n + 2 * p,
      index_range(0, p).array() + n + p, one;
  const IndexVector added = index_range(0, p).array() + n, rows = added.array() + p;
  Terms found{{n + p, equalities + p, m + p, 0},
              IndexVector(count),
              IndexVector(count),
              IndexVector::Zero(count),
              Matrix(2 * p + terms.varying.rows(), decisions.size()),
              Vector(terms.shared.size() + p),
              terms.base,
              terms.cones};
  found.rows << added, IndexVector::Constant(p, one), places(terms.rows), rows;
  found.columns << added, rows, places(terms.columns), added;
  found.coefficients.segment(2 * p, terms.count()) = terms.coefficients;
  found.varying.topRows(p) = weights;
  found.varying.middleRows(p, p) = -cells;
  found.varying.bottomRows(terms.varying.rows()) = terms.varying(Eigen::all, decisions);
  found.shared << terms.shared, Vector::Constant(p, -std::sqrt(GapSettings::kProximalStep));
  // An observed multiplier says nothing of the point, so its term only repeats its row's own.
  for (Index t = 0; t < terms.count(); ++t) {
    if (terms.objective_power(t) >= 0) continue;
    found.columns[2 * p + t] = found.rows[2 * p + t] - p;
    if (t < terms.varying.rows()) found.varying.row(2 * p + t).setZero();
    if (t >= terms.varying.rows()) found.shared[t - terms.varying.rows()] = 0;
  }
  Vector origin = Vector::Zero(n + p);
  origin.head(n) = programs.origin;
  return {std::move(found), std::move(origin)};
}

}  // namespace

Completion::Completion(const Programs& programs, const IndexVector& decisions, MatrixView cells,
                       MatrixView weights)
    : variable_count_(programs.terms.sizes.variables),
      proximal_(std::make_shared<Programs>(proximal(programs, decisions, cells, weights))) {}

Mask Completion::solve(const Vector& values, const Resources& resources) {
  const ForwardProblems forward = forward_problems(proximal_, values);
  if (path_.decisions.size() == 0)
    path_ = forward.cold_start(index_range(0, proximal_->terms.decision_count()));
  Matrix no_cells;
  return forward.solve(GapSettings::kMu, false, resources, path_, no_cells);
}

Matrix Completion::points() const {
  return (path_.points.colwise() + proximal_->origin).topRows(variable_count_);
}

Matrix Completion::displacements() const {
  return std::sqrt(GapSettings::kProximalStep) *
         path_.points.bottomRows(path_.points.rows() - variable_count_);
}

}  // namespace iqp
