#include "iqp/linalg/interleaved_ldl.hpp"

#include <algorithm>
#include <string>

#include "iqp/linalg/complex_lanes.hpp"

namespace iqp {
namespace {

// The number of a supernode's columns that update a later column in one pass.
constexpr int kPanelColumns = 4;

// Calls visit(first, count) for each panel of the columns, with the count as a constant.
template <typename Visit>
void for_each_panel(int first, int count, Visit visit) {
  for (; count >= kPanelColumns; count -= kPanelColumns, first += kPanelColumns)
    visit(first, std::integral_constant<int, kPanelColumns>());
  if (count == 1) visit(first, std::integral_constant<int, 1>());
  if (count == 2) visit(first, std::integral_constant<int, 2>());
  if (count == 3) visit(first, std::integral_constant<int, 3>());
}

// work −= Σ column·(its first entry × its pivot), over the last `height` entries of each column.
// The entries of `work` are at `places`, or side by side if that is nullptr.
template <Index lanes, int count, typename Scalar, typename Places>
void subtract_panel(const Scalar* factor, const Index* ends, Places places, Index height,
                    const Scalar* pivots, Scalar* work) {
  const Scalar* columns[count];
  Scalar multiples[count][lanes];
  for (int c = 0; c < count; ++c) {
    columns[c] = factor + (ends[c] - height) * lanes;
    simd_loop(lanes, [&](Index l) { multiples[c][l] = columns[c][l] * pivots[c * lanes + l]; });
  }
  const auto subtract = [&](Scalar* target, Index p, Index l) {
    Scalar sum = target[l];
#pragma GCC unroll 4
    for (int c = 0; c < count; ++c) sum -= columns[c][p * lanes + l] * multiples[c][l];
    target[l] = sum;
  };
  if constexpr (std::is_null_pointer_v<Places>) {
    simd_loop(height, [&](Index p) { subtract(work + p, p, 0); });
  } else {
    for (Index p = 0; p < height; ++p)
      simd_loop(lanes, [&, target = work + places[p] * lanes](Index l) { subtract(target, p, l); });
  }
}

// Calls work(lanes) as `with_lanes` does. Any other scalar than double has one lane.
template <typename Scalar, typename Work>
void with_lanes_of(Index lanes, Work work) {
  if constexpr (std::is_same_v<Scalar, double>) {
    with_lanes(lanes, work);
  } else {
    vectorized([=] { work(std::integral_constant<Index, 1>()); });
  }
}

}  // namespace

// A column's rows are its own in the matrix, and those of its children in the elimination tree.
LdlPattern::LdlPattern(const SparseMatrix& matrix, const SparseOrdering& ordering)
    : starts_{0}, update_starts_{0} {
  if (ordering.entries > kMostEntries) {
    throw TooLarge("the sparse factor of order " + std::to_string(matrix.rows()) +
                   " would fill in to more than " + std::to_string(kMostEntries) +
                   " entries, or 2 GB; a diagonal or banded G, and rows that each link few "
                   "neighbouring variables, keep it small");
  }
  flops_ = ordering.flops;
  positions_.assign(ordering.permutation.indices().begin(), ordering.permutation.indices().end());
  const int n = positions_.size();
  std::vector<int> originals(n), marks(n, -1);
  for (int i = 0; i < n; ++i) originals[positions_[i]] = i;
  std::vector<std::vector<int>> children(n);
  std::vector<std::vector<Update>> updates(n);
  rows_.reserve(ordering.entries);
  for (int j = 0; j < n; ++j) {
    const auto add = [&](int i) {
      if (i >= j && std::exchange(marks[i], j) != j) rows_.push_back(i);
    };
    for (SparseMatrix::InnerIterator entry(matrix, originals[j]); entry; ++entry)
      add(positions_[entry.row()]);
    for (const int child : children[j]) {
      for (Index p = starts_[child]; p < starts_[child + 1]; ++p) add(rows_[p]);
    }
    std::sort(rows_.begin() + starts_[j], rows_.end());
    starts_.push_back(rows_.size());
    const Index length = starts_[j + 1] - starts_[j];
    if (length > 1) children[rows_[starts_[j] + 1]].push_back(j);
    const bool extends_supernode = !children[j].empty() && children[j].back() == j - 1 &&
                                   starts_[j] - starts_[j - 1] == length + 1;
    for (Index p = 1; p < length; ++p) {
      auto& of_row = updates[rows_[starts_[j] + p]];
      if (extends_supernode) {
        ++of_row.back().count;
      } else {
        of_row.push_back({j, 1, int(length - p)});
      }
    }
    updates_.insert(updates_.end(), updates[j].begin(), updates[j].end());
    update_starts_.push_back(updates_.size());
    updates[j] = std::vector<Update>();
  }
  for (int& row : rows_) row = originals[row];
}

Index LdlPattern::slot(Index row, Index column) const {
  const auto [j, i] = std::minmax(positions_[row], positions_[column]);
  const auto is_before = [&](int other, int position) { return positions_[other] < position; };
  return std::lower_bound(rows_.begin() + starts_[j], rows_.begin() + starts_[j + 1], i,
                          is_before) -
         rows_.begin();
}

// Left-looking. A pivot's slot is left with its reciprocal.
template <typename Scalar>
PerLane LdlPattern::factor(Eigen::VectorX<Scalar>& values) const {
  const Index n = order(), lane_count = values.size() / size();
  Eigen::VectorX<Scalar> sums = Eigen::VectorX<Scalar>::Zero(n * lane_count),
                         all_pivots(n * lane_count), contiguous_sums(lane_count == 1 ? n : 0);
  PerLane counts = PerLane::Zero(lane_count);
  with_lanes_of<Scalar>(
      lane_count, [this, n, factor = values.data(), work = sums.data(), rows = rows_.data(),
                   starts = starts_.data(), pivots = all_pivots.data(),
                   contiguous = contiguous_sums.data(), negative = counts.data()](auto width) {
        constexpr Index lanes = decltype(width)::value;
        for (Index j = 0; j < n; ++j) {
          for (Index u = update_starts_[j]; u < update_starts_[j + 1]; ++u) {
            const Update update = updates_[u];
            const Index height = update.height;
            const int* places = rows + starts[update.first + 1] - height;
            const auto subtract = [=](auto at, Scalar* target) {
              for_each_panel(update.first, update.count, [=](int first, auto count) {
                subtract_panel<lanes, decltype(count)::value>(
                    factor, starts + first + 1, at, height, pivots + first * lanes, target);
              });
            };
            if constexpr (lanes > 1 || !std::is_same_v<Scalar, double>) {
              subtract(places, work);
            } else if (update.count <= kPanelColumns) {
              subtract(places, work);
            } else {  // one matrix fills the vector lanes along the rows of a wide supernode
              std::fill_n(contiguous, height, 0);
              vectorized([=] { subtract(nullptr, contiguous); });
              for (Index p = 0; p < height; ++p) work[places[p]] = work[places[p]] + contiguous[p];
            }
          }
          Scalar* reciprocal = factor + starts[j] * lanes;
          const Scalar* diagonal = work + rows[starts[j]] * lanes;
          [[maybe_unused]] const double broken = n + 1.0;
          simd_loop(lanes, [=](Index l) {
            const Scalar pivot = pivots[j * lanes + l] = reciprocal[l] + diagonal[l];
            if constexpr (std::is_floating_point_v<Scalar>)
              negative[l] += pivot > 0 ? 0 : pivot < 0 ? 1 : broken;
            reciprocal[l] = 1 / pivot;
          });
          for (Index p = starts[j] + 1; p < starts[j + 1]; ++p) {
            Scalar *entry = factor + p * lanes, *sum = work + rows[p] * lanes;
            simd_loop(lanes, [=](Index l) {
              entry[l] = (entry[l] + sum[l]) * reciprocal[l];
              sum[l] = 0;
            });
          }
        }
      });
  return counts;
}

template <typename Scalar>
void LdlPattern::solve(const Eigen::VectorX<Scalar>& values, Eigen::VectorX<Scalar>& vector) const {
  with_lanes_of<Scalar>(
      values.size() / size(), [n = order(), factor = values.data(), x = vector.data(),
                               rows = rows_.data(), starts = starts_.data()](auto width) {
        constexpr Index lanes = decltype(width)::value;
        Scalar held[lanes] = {};
        for (Index j = 0; j < n; ++j) {
          const Scalar* known = x + rows[starts[j]] * lanes;
          simd_loop(lanes, [&](Index l) { held[l] = known[l]; });
          for (Index p = starts[j] + 1; p < starts[j + 1]; ++p) {
            Scalar* later = x + rows[p] * lanes;
            simd_loop(lanes, [&](Index l) { later[l] -= factor[p * lanes + l] * held[l]; });
          }
        }
        for (Index j = n - 1; j >= 0; --j) {
          Scalar* unknown = x + rows[starts[j]] * lanes;
          simd_loop(lanes, [&](Index l) { held[l] = unknown[l] * factor[starts[j] * lanes + l]; });
          // The entry that was found last comes last, so that the sum need not wait for it.
          for (Index p = starts[j + 1] - 1; p > starts[j]; --p) {
            const Scalar* later = x + rows[p] * lanes;
            simd_loop(lanes, [&](Index l) { held[l] -= factor[p * lanes + l] * later[l]; });
          }
          simd_loop(lanes, [&](Index l) { unknown[l] = held[l]; });
        }
      });
}

template PerLane LdlPattern::factor(LaneVector&) const;
template void LdlPattern::solve(const LaneVector&, LaneVector&) const;
template PerLane LdlPattern::factor(Vector&) const;
template PerLane LdlPattern::factor(Eigen::VectorX<long double>&) const;
template void LdlPattern::solve(const Vector&, Vector&) const;
template void LdlPattern::solve(const Eigen::VectorX<long double>&,
                                Eigen::VectorX<long double>&) const;

}  // namespace iqp
