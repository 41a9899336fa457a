#include "iqp/linalg/interleaved_ldl.hpp"

#include <algorithm>
#include <string>

namespace iqp {
namespace {

// So many columns of a supernode update a later one in a single pass.
constexpr int kPanelColumns = 4;

// work −= Σ column·(its first entry × its pivot), over the last `height` entries of each column.
template <Index lanes, int count>
void subtract_panel(const double* factor, const Index* ends, const int* rows, Index height,
                    const double* pivots, double* work) {
  const double* columns[count];
  double multiples[count][lanes];
  for (int c = 0; c < count; ++c) {
    columns[c] = factor + (ends[c] - height) * lanes;
    simd_loop(lanes, [&](Index l) { multiples[c][l] = columns[c][l] * pivots[c * lanes + l]; });
  }
  rows += ends[0] - height;
  for (Index p = 0; p < height; ++p) {
    double* target = work + rows[p] * lanes;
    simd_loop(lanes, [&](Index l) {
      double sum = target[l];
#pragma GCC unroll 4
      for (int c = 0; c < count; ++c) sum -= columns[c][p * lanes + l] * multiples[c][l];
      target[l] = sum;
    });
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
      if (extends_supernode && of_row.back().count < kPanelColumns) {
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
PerLane LdlPattern::factor(Vector& values) const {
  const Index n = order(), lane_count = values.size() / size();
  Vector sums = Vector::Zero(n * lane_count), all_pivots(n * lane_count);
  PerLane counts = PerLane::Zero(lane_count);
  with_lanes(lane_count, [this, n, factor = values.data(), work = sums.data(), rows = rows_.data(),
                          starts = starts_.data(), pivots = all_pivots.data(),
                          negative = counts.data()](auto width) {
    constexpr Index lanes = decltype(width)::value;
    for (Index j = 0; j < n; ++j) {
      for (Index u = update_starts_[j]; u < update_starts_[j + 1]; ++u) {
        const auto [first, count, height] = updates_[u];
        const auto subtract = [=, from = first, rest = height](auto columns) {
          subtract_panel<lanes, decltype(columns)::value>(factor, starts + from + 1, rows, rest,
                                                          pivots + from * lanes, work);
        };
        if (count == 1) subtract(std::integral_constant<int, 1>());
        if (count == 2) subtract(std::integral_constant<int, 2>());
        if (count == 3) subtract(std::integral_constant<int, 3>());
        if (count == kPanelColumns) subtract(std::integral_constant<int, kPanelColumns>());
      }
      double* reciprocal = factor + starts[j] * lanes;
      const double* diagonal = work + rows[starts[j]] * lanes;
      simd_loop(lanes, [=, broken = n + 1.0](Index l) {
        const double pivot = pivots[j * lanes + l] = reciprocal[l] + diagonal[l];
        negative[l] += pivot > 0 ? 0 : pivot < 0 ? 1 : broken;
        reciprocal[l] = 1 / pivot;
      });
      for (Index p = starts[j] + 1; p < starts[j + 1]; ++p) {
        double *entry = factor + p * lanes, *sum = work + rows[p] * lanes;
        simd_loop(lanes, [=](Index l) {
          entry[l] = (entry[l] + sum[l]) * reciprocal[l];
          sum[l] = 0;
        });
      }
    }
  });
  return counts;
}

void LdlPattern::solve(const Vector& values, Vector& vector) const {
  with_lanes(values.size() / size(), [n = order(), factor = values.data(), x = vector.data(),
                                      rows = rows_.data(), starts = starts_.data()](auto width) {
    constexpr Index lanes = decltype(width)::value;
    double held[lanes];
    for (Index j = 0; j < n; ++j) {
      const double* known = x + rows[starts[j]] * lanes;
      simd_loop(lanes, [&](Index l) { held[l] = known[l]; });
      for (Index p = starts[j] + 1; p < starts[j + 1]; ++p) {
        double* later = x + rows[p] * lanes;
        simd_loop(lanes, [&](Index l) { later[l] -= factor[p * lanes + l] * held[l]; });
      }
    }
    for (Index j = n - 1; j >= 0; --j) {
      double* unknown = x + rows[starts[j]] * lanes;
      simd_loop(lanes, [&](Index l) { held[l] = unknown[l] * factor[starts[j] * lanes + l]; });
      // The entry that was found last comes last, so that the sum need not wait for it.
      for (Index p = starts[j + 1] - 1; p > starts[j]; --p) {
        const double* later = x + rows[p] * lanes;
        simd_loop(lanes, [&](Index l) { held[l] -= factor[p * lanes + l] * later[l]; });
      }
      simd_loop(lanes, [&](Index l) { unknown[l] = held[l]; });
    }
  });
}

}  // namespace iqp
