"""The checked problem, in the user's units. It shares no memory with the user's arguments."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Indices, Mask, Rows, Sparse, stack
from iqp_fast._common.matrices import FactorMatrix, Matrix

ACTIVE_KEYS = ("A", "lb", "ub", "constraints_lb", "constraints_ub")
BOUNDS = "x"
_FACTOR_ROUNDING = 1e-13  # of a factorisation, as a share of the norm

# What the user calls each block's lower and upper side.
SIDE_NAMES = {
    "A": ("A", ""),
    "A_eq": ("A_eq", "A_eq"),
    "constraints": ("constraints_lb", "constraints_ub"),
    BOUNDS: ("lb", "ub"),
}


@dataclass(eq=False)
class Groups:
    """The structure of a block diagonal G."""

    codes: Indices  # each variable's group, numbered from 0


@dataclass(eq=False)
class Pattern:
    """The structure of a G that keeps the zeros of G0."""

    # A row for each clique of a chordal extension, with ones for its variables. No rows where they
    # would be too large, and None where each connected component is one dense block.
    cliques: "Sparse | None" = None


@dataclass(eq=False)
class Basis:
    """The structure of a G that is a combination of given matrices."""

    entries: Indices  # row·n + column, ascending, wherever any of them is not zero
    values: Rows  # a row for each matrix, a column for each of those entries


@dataclass(eq=False)
class Multiple:
    """The structure of a G that is a multiple of one semidefinite factor model."""

    matrix: FactorMatrix


Structure: TypeAlias = Groups | Pattern | Basis | Multiple


@dataclass(eq=False)
class Block:
    """The constraints of one argument, as lower ≤ matrix·x ≤ upper."""

    name: str  # a key of SIDE_NAMES, and the axis of its labels
    matrix: "Rows | None"  # None is the identity
    lower: Array
    upper: Array

    def describe(self, row: int, side: int, labels: Labels) -> str:
        """Name a row for a message; `side` is 0 for lower and 1 for upper."""
        label = labels.name(self.name, row)
        if self.name == BOUNDS:
            return f"{SIDE_NAMES[BOUNDS][side]}[{label}]"
        return f"{self.name} row {label}"


@dataclass(eq=False, kw_only=True)
class Objective:
    """The estimates, how distance from them is measured, and what may move."""

    G0: Matrix
    c0: Array
    weight_G: float
    weight_c: float
    scale: Array | None
    min_eigenvalue: float
    structure: Structure | None
    fixed_variables: Mask | None  # those whose rows and columns of G stay
    fixed_costs: Mask | None
    labels: Labels
    G0_precision: float  # the machine epsilon of the dtype in which G0 came

    @property
    def G0_relative_rounding(self) -> float:
        return max(_FACTOR_ROUNDING, 2 * self.G0_precision)

    @property
    def G0_rounding(self) -> float:
        """How negative rounding alone can make an eigenvalue of a semidefinite G0."""
        return self.G0_relative_rounding * self.G0.norm


@dataclass(eq=False, kw_only=True)
class Problem(Objective):
    x0: Array
    blocks: list[Block]
    active: list[tuple[Mask, Mask]]  # for each block: at the lower bound, at the upper bound
    fix_G: bool  # all of G stays, and there is no structure
    x0_tol: Array | None  # by which the active set was found, if any

    def G0_less_floor(self) -> Matrix:
        """Return G0 − min_eigenvalue·I, which fix_G needs to be semidefinite."""
        if not self.min_eigenvalue:
            return self.G0
        return self.G0.transformed(self.min_eigenvalue, np.ones_like(self.x0), 1.0)


def general_rows(blocks: list[Block], n: int) -> tuple[Rows, Array, Array]:
    """Return all constraints but the bounds, as lower ≤ rows·x ≤ upper."""
    blocks = [block for block in blocks if block.name != BOUNDS]
    matrices = [block.matrix for block in blocks if block.matrix is not None]
    if not matrices:
        return np.empty((0, n)), np.empty(0), np.empty(0)
    lower = np.concatenate([block.lower for block in blocks])
    return stack(matrices), lower, np.concatenate([block.upper for block in blocks])


def bounds_of(blocks: list[Block], n: int) -> tuple[Array, Array]:
    for block in blocks:
        if block.name == BOUNDS:
            return block.lower.copy(), block.upper.copy()
    return np.full(n, -np.inf), np.full(n, np.inf)
