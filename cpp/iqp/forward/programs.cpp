#include "iqp/forward/programs.hpp"

#include <algorithm>
#include <cmath>

namespace iqp {

Programs::Programs(Sizes own_sizes, IndexVector own_rows, IndexVector own_columns, Terms own_terms,
                   Vector own_origin)
    : sizes(own_sizes),
      rows(std::move(own_rows)),
      columns(std::move(own_columns)),
      terms(std::move(own_terms)),
      origin(std::move(own_origin)),
      slots(first_entry(sizes.system())) {
  // Each value is its entry's number, which tells where the entry goes.
  std::vector<Eigen::Triplet<double>> numbered;
  const auto assemble = [&] {
    pattern.resize(sizes.system(), sizes.system());
    pattern.setFromTriplets(numbered.begin(), numbered.end());
    numbered.clear();
  };
  for (Index e = 0; e < slots.size(); ++e) {
    numbered.emplace_back(rows[e], columns[e], e);
    numbered.emplace_back(columns[e], rows[e], e);
  }
  assemble();
  const auto& places = ordering.emplace(pattern, HUGE_VAL).permutation.indices();
  for (Index e = 0; e < slots.size(); ++e) {
    const auto [low, high] = std::minmax(places[rows[e]], places[columns[e]]);
    numbered.emplace_back(low, high, e);
  }
  assemble();
  for (Index slot = 0; slot < slots.size(); ++slot) slots[Index(pattern.valuePtr()[slot])] = slot;
}

Index Programs::first_entry(Index row) const {
  return std::lower_bound(rows.data(), rows.data() + rows.size(), row) - rows.data();
}

}  // namespace iqp
