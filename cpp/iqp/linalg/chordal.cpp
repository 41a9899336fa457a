#include "iqp/linalg/chordal.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/linalg/interleaved_ldl.hpp"
#include "iqp/linalg/sparse_cholesky.hpp"

namespace iqp {
namespace {

double pair_count(double order) { return order * (order + 1) / 2; }

// Counts the flops to form a clique's dense block and to eliminate its pairs outside the separator.
double clique_flops(double order, double separator) {
  constexpr double kPerEntry = 10, kPerCube = 10, kPerClique = 300;
  const double pairs = pair_count(order);
  return (std::pow(pairs, 3) - std::pow(pair_count(separator), 3)) / 3 + kPerEntry * pairs * pairs +
         kPerCube * order * order * order + kPerClique;
}

}  // namespace

// Each column of the symbolic factor is a clique, whose separator is all but its pivot.
ChordalExtension chordal_extension(const SparseMatrix& pattern, double most_entries) {
  const Index n = pattern.rows();
  const SparseOrdering ordering(pattern, most_entries);
  const Index given = (pattern.nonZeros() - (Vector(pattern.diagonal()).array() != 0).count()) / 2;
  ChordalExtension found{{{}, IndexVector::Zero(1)},
                         ordering.tallest_column,
                         std::max<Index>(ordering.entries - n - given, 0),
                         HUGE_VAL,
                         HUGE_VAL};
  if (std::max(ordering.entries, pair_count(pair_count(found.largest_clique))) > most_entries)
    return found;

  const LdlPattern factor(pattern, ordering);
  const auto& positions = ordering.permutation.indices();
  const auto& slots = factor.starts();
  std::vector<std::vector<Index>> merged(n);  // the pivots of those that a column has taken in
  std::vector<Index> members, starts{0};
  found.factor_entries = found.flops = 0;
  for (Index j = 0; j < n; ++j) {
    if (slots[j] == slots[j + 1]) continue;
    std::vector<Index> pivots = std::move(merged[j]);
    pivots.push_back(factor.row(slots[j]));
    const Index separator = slots[j + 1] - slots[j] - 1, order = pivots.size() + separator;
    const double flops = clique_flops(order, separator);
    if (separator > 0) {
      const Index parent = positions[factor.row(slots[j] + 1)];
      const Index above = slots[parent + 1] - slots[parent] - 1;
      const Index parent_order = merged[parent].size() + 1 + above;
      if (clique_flops(parent_order + pivots.size(), above) <=
          flops + clique_flops(parent_order, above)) {
        merged[parent].insert(merged[parent].end(), pivots.begin(), pivots.end());
        continue;
      }
    }
    members.insert(members.end(), pivots.begin(), pivots.end());
    for (Index p = slots[j] + 1; p < slots[j + 1]; ++p) members.push_back(factor.row(p));
    std::sort(members.begin() + starts.back(), members.end());
    starts.push_back(members.size());
    found.flops += flops;
    found.factor_entries += pair_count(pair_count(order)) - pair_count(pair_count(separator));
  }
  if (found.factor_entries <= most_entries)
    found.cliques = {index_vector(members), index_vector(starts)};
  return found;
}

}  // namespace iqp
