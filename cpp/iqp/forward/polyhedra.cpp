#include "iqp/forward/polyhedra.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {

using lapack::Op;

Polyhedra Polyhedra::share(Index first, Index share_count) const {
  const Index m = row_count(), begin = shares_rows() ? 0 : first * m,
              width = shares_rows() ? m : share_count * m;
  Polyhedra found{Matrix(size(), 0), lower.middleCols(first, share_count),
                  upper.middleCols(first, share_count)};
  if (is_sparse()) found.sparse_normals = sparse_normals.middleCols(begin, width);
  if (!is_sparse()) found.normals = normals.middleCols(begin, width);
  return found;
}

SparseMatrix Polyhedra::sparse_rows_of(Index k) const {
  if (!is_sparse()) return rows_of(k).sparseView();
  return sparse_normals.middleCols(shares_rows() ? 0 : k * row_count(), row_count());
}

bool Projector::project(Index k, VectorView target, VectorRef multipliers, VectorRef point) {
  constexpr double kRoundoff = 2e-15, kAcceptable = 1e6;
  const Index n = sets_.size(), m = sets_.row_count();
  const MatrixView rows = sets_.rows_of(k);
  values_.resize(m);
  double previous = HUGE_VAL;
  for (Index iteration = 0;; ++iteration) {
    unclipped_ = target;
    lapack::gemv(Op::kPlain, 1, rows, multipliers, 1, unclipped_);
    point = unclipped_.cwiseMax(sets_.lower.col(k).head(n)).cwiseMin(sets_.upper.col(k).head(n));
    if (m == 0) return true;
    lapack::gemv(Op::kTransposed, 1, rows, point, 0, values_);
    const double size = target.norm() + point.norm(),
                 tolerance = kRoundoff * (size + multipliers.norm());
    const double worst = choose_rows(k, multipliers, tolerance);
    // The multipliers of dependent rows may grow until their rounding hides any violation.
    error_ = std::max(worst, kRoundoff * multipliers.norm());
    const bool is_acceptable = error_ <= kAcceptable * kRoundoff * size;
    constexpr double kNearTolerance = 1e3;  // within which a stall is rounding
    const bool has_stalled = worst <= kNearTolerance * tolerance && worst > previous / 2;
    if (worst <= tolerance || has_stalled || iteration > 100 + 10 * m ||
        !find_direction(k, multipliers))
      return is_acceptable;
    previous = worst;

    double longest = HUGE_VAL;
    std::size_t blocking = working_set_.size();
    for (std::size_t i = 0; i < working_set_.size(); ++i) {
      const double reach = -multipliers[working_set_[i].row] / direction_[i];
      if (working_set_[i].sign * direction_[i] < 0 && reach < longest) {
        longest = reach;
        blocking = i;
      }
    }
    const double length = step_length(k, longest, tolerance);
    if (!std::isfinite(length)) return is_acceptable;
    for (std::size_t i = 0; i < working_set_.size(); ++i)
      multipliers[working_set_[i].row] += length * direction_[i];
    if (length == longest) multipliers[working_set_[blocking].row] = 0;
  }
}

// Chooses the working set: the rows with a multiplier, and the most violated of the others. Returns
// the worst violation.
double Projector::choose_rows(Index k, VectorView multipliers, double tolerance) {
  const Index n = sets_.size();
  working_set_.clear();
  violated_.clear();
  double worst = 0;
  for (Index row = 0; row < multipliers.size(); ++row) {
    const double low = sets_.lower(n + row, k), high = sets_.upper(n + row, k);
    const double below = low - values_[row], above = high - values_[row], u = multipliers[row];
    const bool is_held = low == high || u != 0;
    if (!is_held && below <= tolerance && above >= -tolerance) continue;
    const bool is_low = u != 0 ? u > 0 : below > 0;
    const WorkingRow held{row, low == high ? 0.0 : is_low ? 1.0 : -1.0, is_low ? below : above};
    (is_held ? working_set_ : violated_).push_back(held);
    worst = std::max(worst, std::abs(held.violation));
  }
  const Index room = std::max<Index>(n / 2 - working_set_.size(), 1);
  for (Index added = 0; added < room && !violated_.empty(); ++added) {
    const auto milder = [](const WorkingRow& a, const WorkingRow& b) {
      return std::abs(a.violation) < std::abs(b.violation);
    };
    std::iter_swap(std::max_element(violated_.begin(), violated_.end(), milder),
                   violated_.end() - 1);
    working_set_.push_back(violated_.back());
    violated_.pop_back();
  }
  return worst;
}

// Computes Newton's direction. A new row whose multiplier would get the wrong sign is dropped
// again.
bool Projector::find_direction(Index k, VectorView multipliers) {
  constexpr double kRegularization = 1e-12;
  const MatrixView rows = sets_.rows_of(k);
  for (;;) {
    const Index count = working_set_.size();
    columns_.resize(rows.rows(), count);
    direction_.resize(count);
    for (Index i = 0; i < count; ++i) {
      direction_[i] = working_set_[i].violation;
      for (Index j = 0; j < rows.rows(); ++j) {
        const bool is_free = sets_.lower(j, k) < unclipped_[j] && unclipped_[j] < sets_.upper(j, k);
        columns_(j, i) = is_free ? rows(j, working_set_[i].row) : 0;
      }
    }
    gram_.resize(count, count);
    lapack::syrk(Op::kTransposed, columns_, 0, gram_);
    gram_.diagonal().array() += kRegularization;
    if (count == 0 || !lapack::cholesky(gram_)) return false;
    lapack::cholesky_solve(gram_, direction_);
    Index kept = 0;
    for (Index i = 0; i < count; ++i) {
      if (multipliers[working_set_[i].row] != 0 || working_set_[i].sign * direction_[i] >= 0)
        working_set_[kept++] = working_set_[i];
    }
    if (kept == count) return true;
    working_set_.resize(kept);
  }
}

// An exact line search: the dual's slope is piecewise linear, with a kink where an entry meets a
// bound.
double Projector::step_length(Index k, double longest, double tolerance) {
  const MatrixView rows = sets_.rows_of(k);
  double slope = 0, curvature = 0;
  image_.setZero(rows.rows());
  for (std::size_t i = 0; i < working_set_.size(); ++i) {
    slope += direction_[i] * working_set_[i].violation;
    image_ += direction_[i] * rows.col(working_set_[i].row);
  }
  constexpr double kDependent = 1e-13;  // a share of the direction's length
  const double size = direction_.norm(), negligible = kDependent * size;
  events_.clear();
  Index free_count = 0;
  for (Index j = 0; j < image_.size(); ++j) {
    const double speed = image_[j];
    if (std::abs(speed) <= negligible) continue;
    const double to_low = (sets_.lower(j, k) - unclipped_[j]) / speed,
                 to_high = (sets_.upper(j, k) - unclipped_[j]) / speed;
    const double enters = std::min(to_low, to_high), leaves = std::max(to_low, to_high);
    if (leaves <= 0 || enters == leaves) continue;
    if (enters > 0) {
      events_.emplace_back(-enters, speed * speed);
    } else {
      curvature += speed * speed;
      ++free_count;
    }
    if (leaves < HUGE_VAL) events_.emplace_back(-leaves, -speed * speed);
  }
  double length = 0;
  std::make_heap(events_.begin(), events_.end());
  for (; !events_.empty() && -events_.front().first < longest; events_.pop_back()) {
    const double next = -events_.front().first, change = events_.front().second;
    if (curvature * (next - length) >= slope) break;
    slope -= curvature * (next - length);
    length = next;
    free_count += change > 0 ? 1 : -1;
    curvature = free_count > 0 ? curvature + change : 0;
    if (free_count == 0 && slope <= tolerance * size) return length;
    std::pop_heap(events_.begin(), events_.end());
  }
  return curvature > 0 ? std::min(length + slope / curvature, longest) : longest;
}

void orthonormal_span(Matrix& columns) {
  constexpr double kDependent = 1e-9;
  Index rank = 0;
  for (Index j = 0; j < columns.cols(); ++j) {
    columns.col(rank) = columns.col(j);
    const double before = columns.col(rank).norm();
    for (int pass = 0; pass < 2 && rank > 0; ++pass) {
      const Vector overlap =
          lapack::product(Op::kTransposed, columns.leftCols(rank), columns.col(rank));
      lapack::gemv(Op::kPlain, -1, columns.leftCols(rank), overlap, 1, columns.col(rank));
    }
    const double length = columns.col(rank).norm();
    if (length > kDependent * before) columns.col(rank++) /= length;
  }
  columns.conservativeResize(columns.rows(), rank);
}

}  // namespace iqp
