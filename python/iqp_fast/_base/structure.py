"""The form that G must keep."""

from dataclasses import dataclass
from typing import TypeAlias

from iqp_fast._base.linalg import Indices, Rows


@dataclass(eq=False)
class Groups:
    """G is block diagonal."""

    codes: Indices  # a number from 0 for each variable


class Pattern:
    """G keeps the zeros of G0."""


@dataclass(eq=False)
class Basis:
    """G is a combination of the given matrices."""

    entries: Indices  # row·n + column, ascending, wherever any of them is not zero
    values: Rows  # a row for each matrix, a column for each of those entries


Structure: TypeAlias = Groups | Pattern | Basis
