"""The form that G must keep."""

from dataclasses import dataclass
from typing import TypeAlias

from iqp_fast._common.linalg import Indices, Rows, Sparse


@dataclass(eq=False)
class Groups:
    """G is block diagonal."""

    codes: Indices  # a number from 0 for each variable


@dataclass(eq=False)
class Pattern:
    """G keeps the zeros of G0."""

    # A row for each clique of a chordal extension, with ones for its variables. No rows where they
    # would be too large, and None where each linked group of variables is one dense block.
    cliques: "Sparse | None" = None


@dataclass(eq=False)
class Basis:
    """G is a combination of the given matrices."""

    entries: Indices  # row·n + column, ascending, wherever any of them is not zero
    values: Rows  # a row for each matrix, a column for each of those entries


Structure: TypeAlias = Groups | Pattern | Basis
