"""The checked problem, in the user's units. It shares no memory with the user's arguments."""

from dataclasses import dataclass

import numpy as np

from iqp_fast._base.labels import Labels
from iqp_fast._base.linalg import Array, Mask, Rows
from iqp_fast._base.matrices import Matrix

ACTIVE_KEYS = ("A", "lb", "ub", "constraints_lb", "constraints_ub")
BOUNDS = "x"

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


@dataclass(eq=False)
class Problem:
    G0: Matrix
    c0: Array
    x0: Array
    blocks: list[Block]
    active: list[tuple[Mask, Mask]]  # for each block: at the lower limit, at the upper limit
    weight_G: float
    weight_c: float
    scale: Array | None
    min_eigenvalue: float
    fix_G: bool
    labels: Labels
    G0_precision: float  # the machine epsilon of the dtype in which G0 came

    @property
    def G0_rounding(self) -> float:
        """How negative rounding alone can make an eigenvalue of a semidefinite G0."""
        return max(1e-13, 2 * self.G0_precision) * self.G0.norm

    def G0_less_floor(self) -> Matrix:
        """G0 − min_eigenvalue·I, which fix_G needs to be semidefinite."""
        if not self.min_eigenvalue:
            return self.G0
        return self.G0.transformed(self.min_eigenvalue, np.ones_like(self.x0), 1.0)
