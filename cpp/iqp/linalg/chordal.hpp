#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// Clique b has the variables members[starts[b] … starts[b + 1]), in ascending order. What a clique
// shares with the later ones lies in one of them: the running intersection property.
struct Cliques {
  IndexVector members, starts;
};

// A chordal pattern that contains a given one, by its cliques.
struct ChordalExtension {
  Cliques cliques;  // none where the pattern is too large
  // Sizes of the symbolic Cholesky factor. They are lower bounds where the pattern is too large.
  Index largest_clique, fill;
  // The cost of a Newton system that has an unknown for each pair of variables in a clique.
  double factor_entries, flops;
};

// Extends a symmetric pattern, with both triangles stored. A variable without entries is in no
// clique. Neighbouring cliques are merged where that makes the Newton system cheaper. The pattern
// is too large if that system's factor would have more than `most_entries`.
ChordalExtension chordal_extension(const SparseMatrix& pattern, double most_entries);

}  // namespace iqp
