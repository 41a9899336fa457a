"""The checked problem, in the user's units. It shares no memory with the user's arguments."""

from dataclasses import dataclass

import numpy as np

from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Mask, Rows
from iqp_fast._common.matrices import Matrix
from iqp_fast._input.structure_kinds import Structure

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
class Block:
    name: str  # a key of SIDE_NAMES, and the axis of its labels
    matrix: "Rows | None"  # None is the identity
    lower: Array
    upper: Array

    def describe(self, row: int, side: int, labels: Labels) -> str:
        """A row as messages name it; `side` is 0 for lower and 1 for upper."""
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
    active: list[tuple[Mask, Mask]]  # for each block: at the lower limit, at the upper limit
    fix_G: bool  # all of G stays, and there is no structure

    def G0_less_floor(self) -> Matrix:
        """G0 − min_eigenvalue·I, which fix_G needs to be semidefinite."""
        if not self.min_eigenvalue:
            return self.G0
        return self.G0.transformed(self.min_eigenvalue, np.ones_like(self.x0), 1.0)
