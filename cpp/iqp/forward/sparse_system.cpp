#include "iqp/forward/sparse_system.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {

KktPattern::KktPattern(Index variables, Index system_order, IndexVector entry_rows,
                       IndexVector entry_columns, const RowCones& cones)
    : variable_count(variables),
      order(system_order),
      rows(std::move(entry_rows)),
      columns(std::move(entry_columns)),
      row_starts(rows.maxCoeff() + 2) {
  for (Index i = 0; i < row_starts.size(); ++i)
    row_starts[i] = std::lower_bound(rows.begin(), rows.end(), i) - rows.begin();
  slots.resize(first_entry(order));
  Triplets entries;
  const auto add = [&](Index i, Index j) {
    entries.emplace_back(i, j, 1);
    entries.emplace_back(j, i, 1);
  };
  for (Index e = 0; e < slots.size(); ++e) add(rows[e], columns[e]);
  const Index first_row = order - row_count(cones), whole = order + 2 * cones.size();
  for (Index added = order; added < whole; ++added) {
    const RowCone& cone = cones[(added - order) / 2];
    add(added, added);
    for (Index i = 0; i < cone.size; ++i) add(added, first_row + cone.first + i);
  }
  factor.emplace(sparse_matrix(whole, whole, entries));
  for (Index e = 0; e < slots.size(); ++e) slots[e] = factor->slot(rows[e], columns[e]);
  cone_slots.resize(3, row_count(cones));
  for (Index added = order; added < whole; added += 2) {
    const RowCone& cone = cones[(added - order) / 2];
    for (Index i = cone.first; i < cone.first + cone.size; ++i) {
      cone_slots.col(i) << factor->pivot_slot(first_row + i), factor->slot(added, first_row + i),
          factor->slot(added + 1, first_row + i);
    }
  }
}

SparseSystem::SparseSystem(std::shared_ptr<const KktPattern> pattern, Index lane_count,
                           RowCones row_cones)
    : ForwardSystem(lane_count, std::move(row_cones)),
      pattern_(std::move(pattern)),
      values_(pattern_->rows.size() * lanes) {}

void SparseSystem::add_rows(Index first, VectorView y, VectorRef out) const {
  with_lanes(
      lanes, [&pattern = *pattern_, first, count = out.size() / lanes, known = y.size() / lanes,
              x = y.data(), values = values_.data(), sums = out.data()](auto width) {
        double sum[decltype(width)::value];
        for (Index i = 0; i < count; ++i) {
          simd_loop(width, [&](Index l) { sum[l] = sums[i * width + l]; });
          const Index end = pattern.first_entry(first + i + 1);
          for (Index e = pattern.first_entry(first + i); e < end; ++e) {
            const Index j = pattern.columns[e];
            if (j >= known) break;
            simd_loop(width, [&](Index l) { sum[l] += values[e * width + l] * x[j * width + l]; });
          }
          simd_loop(width, [&](Index l) { sums[i * width + l] = sum[l]; });
        }
      });
}

void SparseSystem::add_transposed_rows(Index first, double factor, VectorView u,
                                       VectorRef out) const {
  const Index begin = pattern_->first_entry(first),
              end = pattern_->first_entry(first + u.size() / lanes);
  with_lanes(lanes, [=, rows = pattern_->rows.data(), columns = pattern_->columns.data(),
                     x = u.data(), values = values_.data(), sums = out.data()](auto width) {
    for (Index e = begin; e < end; ++e) {
      const Index i = rows[e], j = columns[e];
      if (i == j) continue;
      simd_loop(width, [&](Index l) {
        sums[j * width + l] += factor * values[e * width + l] * x[(i - first) * width + l];
      });
    }
  });
}

void SparseSystem::row_values(VectorView y, VectorRef out) const {
  out.setZero();
  add_rows(pattern_->variable_count, y, out);
}

void SparseSystem::add_gradient(VectorView y, VectorView u, VectorRef out) const {
  add_rows(0, y, out);
  add_transposed_rows(0, 1, y, out);
  add_transposed_rows(pattern_->variable_count, -1, u, out);
}

// The two added rows have the pivots 1 and −1, so the matrix stays quasi-definite. The eigenvalues
// keep a bounded ratio, or the rounding error of the largest would swamp the smallest.
void SparseSystem::add_cone_blocks(const PerLane& proximal, const PerLane& on_rows) {
  auto factor = by_lane(factor_, lanes);
  cone_ceilings_.resize(lanes, cones.size());
  for (std::size_t c = 0; c < cones.size(); ++c) {
    const auto slots = pattern_->cone_slots.middleCols(cones[c].first, cones[c].size);
    factor.col(pattern_->factor->pivot_slot(pattern_->order + 2 * c)).setConstant(1);
    factor.col(pattern_->factor->pivot_slot(pattern_->order + 2 * c + 1)).setConstant(-1);
    for (Index l = 0; l < lanes; ++l) {
      const InverseHessian inverse = inverse_hessian(c, l);
      const double least = std::max(inverse.smallest, on_rows[l]), most = (1 + least) / proximal[l],
                   middle = std::clamp(inverse.middle, least, most),
                   flat = std::sqrt(std::clamp(inverse.largest, middle, most) - middle),
                   steep = std::sqrt(middle - least);
      cone_ceilings_(l, c) = most;
      for (Index i = 0; i < slots.cols(); ++i) {
        factor(l, slots(0, i)) = -middle;
        factor(l, slots(1, i)) = flat * inverse.flat[i];
        factor(l, slots(2, i)) = steep * inverse.steep[i];
      }
    }
  }
}

void SparseSystem::solve_factored(Vector& x) const {
  if (cones.empty()) return pattern_->factor->solve(factor_, x);
  Vector whole = Vector::Zero(pattern_->factor->order() * lanes);
  whole.head(lower.size()) = x.head(lower.size());
  pattern_->factor->solve(factor_, whole);
  x.head(lower.size()) = whole.head(lower.size());
}

// The factor does not pivot, so proximal terms keep the matrix quasi-definite. They change the step
// and not the answer. Multipliers are as large as the costs, and the rows' term must not hold them
// back.
LaneMask SparseSystem::factor(const Vector& weights) {
  constexpr double kFirstProximal = 1e-9, kGrowth = 100, kUsualCost = 100;
  constexpr int kMostAttempts = 3;
  const Index n = pattern_->variable_count;
  bound_weights_ = weights.head(n * lanes).cwiseMin(kFixedWeight);
  PerLane proximal = PerLane::Constant(lanes, kFirstProximal);
  const PerLane sizes = (largest_magnitudes(cost, lanes) / kUsualCost).max(1.0);
  for (int attempt = 1;; ++attempt) {
    const PerLane on_rows = proximal / sizes;
    factor_.resize(pattern_->factor->size() * lanes);
    if (pattern_->factor->size() > pattern_->slots.size()) factor_.setZero();
    with_lanes(lanes, [&pattern = *pattern_, n, values = values_.data(), factor = factor_.data(),
                       on_bounds = bound_weights_.data(), on_all = weights.data(),
                       primal = proximal.data(), dual = on_rows.data()](auto width) {
      for (Index e = 0; e < pattern.slots.size(); ++e) {
        const Index i = pattern.rows[e];
        const double* value = values + e * width;
        double* slot = factor + pattern.slots[e] * width;
        if (i != pattern.columns[e]) {
          simd_loop(width, [&](Index l) { slot[l] = value[l]; });
        } else if (i < n) {
          simd_loop(width,
                    [&](Index l) { slot[l] = value[l] + on_bounds[i * width + l] + primal[l]; });
        } else {
          simd_loop(width, [&](Index l) {
            const double inverse = 1 / on_all[i * width + l], floor = dual[l];
            slot[l] = inverse < floor ? -floor : inverse > kFixedWeight ? -kFixedWeight : -inverse;
          });
        }
      }
    });
    add_cone_blocks(proximal, on_rows);
    const LaneMask is_factored =
        pattern_->factor->factor(factor_) == double(pattern_->order - n + cones.size());
    if (is_factored.all() || attempt == kMostAttempts) return is_factored;
    proximal = is_factored.select(proximal, kGrowth * proximal);
  }
}

void SparseSystem::solve(Vector& top, Vector& targets) const {
  // Where the factor has a smaller eigenvalue, the target shrinks with it, and Δu stays as it was.
  auto in_cones = by_lane(targets, lanes).rightCols(row_count(cones));
  for (std::size_t c = 0; c < cones.size(); ++c) {
    for (Index l = 0; l < lanes; ++l) {
      const auto share = [most = cone_ceilings_(l, c)](double value) {
        return std::min(most / value, 1.0);
      };
      inverse_hessian(c, l).apply(
          share, in_cones.row(l).segment(cones[c].first, cones[c].size).transpose());
    }
  }
  const double* weights = bound_weights_.data();
  double *first = top.data(), *second = targets.data();
  simd_for(top.size(), [=](Index p) {
    const double target = second[p];
    second[p] = first[p] + weights[p] * target;
    first[p] = target;
  });
  solve_factored(targets);
  simd_for(top.size(), [=](Index p) {
    const double step = second[p];
    second[p] = weights[p] * (first[p] - step);
    first[p] = step;
  });
  targets.tail(targets.size() - top.size()) *= -1;
}

std::shared_ptr<const KktPattern> QpSystem::pattern_for(const SparseMatrix& G,
                                                        const Polyhedra& sets,
                                                        const RowCones& cones) {
  const Index n = sets.size(), order = sets.lower.rows();
  // Transposed, so that the entries come out sorted by rows.
  Triplets entries;
  for (Index i = 0; i < order; ++i) entries.emplace_back(i, i, 1);
  for_each_entry(G, [&](Index j, Index i, double) {
    if (j < i) entries.emplace_back(j, i, 1);
  });
  for (Index k = 0; k < (sets.shares_rows() ? 1 : sets.count()); ++k) {
    const SparseMatrix rows = sets.sparse_rows_of(k);
    for_each_entry(rows, [&](Index j, Index i, double) { entries.emplace_back(j, n + i, 1); });
  }
  const SparseMatrix all = sparse_matrix(order, order, entries);
  IndexVector rows(all.nonZeros()), columns(all.nonZeros());
  Index e = 0;
  for_each_entry(all, [&](Index j, Index i, double) {
    rows[e] = i;
    columns[e++] = j;
  });
  return std::make_shared<KktPattern>(n, order, std::move(rows), std::move(columns), cones);
}

QpSystem::QpSystem(std::shared_ptr<const KktPattern> pattern, const SparseMatrix& G,
                   CostSource costs, const Polyhedra& sets, Index lane_count, RowCones row_cones)
    : SparseSystem(std::move(pattern), lane_count, std::move(row_cones)),
      costs_(std::move(costs)),
      sets_(sets) {
  set_rows(0, G, 0, lanes);
  if (sets.shares_rows()) set_rows(sets.size(), sets.sparse_rows_of(0), 0, lanes);
}

void QpSystem::set_rows(Index first, const SparseMatrix& columns, Index first_lane,
                        Index lane_count) {
  const IndexVector &rows = pattern_->rows, &places = pattern_->columns;
  auto values = by_lane(values_, lanes).middleRows(first_lane, lane_count);
  Index e = pattern_->first_entry(first);
  values.middleCols(e, pattern_->first_entry(first + columns.cols()) - e).setZero();
  for_each_entry(columns, [&](Index j, Index i, double value) {
    if (j > first + i) return;
    while (rows[e] < first + i || places[e] < j) ++e;
    std::fill_n(&values(0, e), lane_count, value);
  });
}

void QpSystem::load(const IndexVector& decisions) {
  const Index count = decisions.size();
  Matrix costs(sets_.size(), count);
  for (Index l = 0; l < count; ++l) {
    costs.col(l) = costs_(decisions[l]);
    if (!sets_.shares_rows())
      set_rows(sets_.size(), sets_.sparse_rows_of(decisions[l]), l, l + 1 < count ? 1 : lanes - l);
  }
  cost = interleaved(costs, index_range(0, count), lanes);
  const IndexVector columns = decisions.unaryExpr([&](Index k) { return sets_.column(k); });
  lower = interleaved(sets_.lower, columns, lanes);
  upper = interleaved(sets_.upper, columns, lanes);
}

Vector QpSystem::response(Vector change) const {
  Vector whole(lower.size());
  whole << change, Vector::Zero(whole.size() - change.size());
  solve_factored(whole);
  change = -whole.head(change.size());
  return change;
}

}  // namespace iqp
