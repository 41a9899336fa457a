"""How far x0 is from each constraint, as the core's activity test measures it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Mask, compressed, magnitudes_of, product
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._input.problem import SIDE_NAMES, Block

_NONE = np.empty(0)


@dataclass(eq=False)
class Side:
    """The lower (0) or upper (1) bounds of one block."""

    block: Block
    side: int
    slack: Array
    terms: Array  # |a|·|x0|
    unit: Array  # max|a∘scale|
    allowed_slack: Array
    is_active: Mask

    @property
    def key(self) -> str:
        return SIDE_NAMES[self.block.name][self.side]

    @cached_property
    def size(self) -> Array:
        """What active_tol is relative to."""
        return self.terms + self.unit

    def relative(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.slack == 0, 0, self.slack / self.size)

    def propagated(self, errors: Array) -> Array:
        """Return how far a·x0 can move when each entry of x0 moves by its error."""
        matrix = self.block.matrix
        return errors if matrix is None else product(magnitudes_of(matrix), errors)


def measured_sides(
    blocks: list[Block],
    x0: Array,
    *,
    active_tol: float = 0.0,
    scale: Array | None = None,
    x0_tol: Array | None = None,
) -> list[Side]:
    """Measure the slacks of each block's sides, but for a side that its argument lacks."""
    tolerances = core.ActivityTolerances(
        active_tol,
        np.abs(x0),
        _NONE if scale is None else scale,
        _NONE if x0_tol is None else x0_tol,
    )
    native = [
        (compressed(it.matrix) if issparse(it.matrix) else it.matrix, it.lower, it.upper)
        for it in blocks
    ]
    sides = []
    for block, found in zip(blocks, core.find_activity(native, x0, tolerances), strict=True):
        shared = found.terms, found.units, found.allowed_slacks
        if block.matrix is not None and not math.isfinite(shared[0].sum()):
            raise IqpError(f"{block.name} @ x0 overflows; scale the rows of {block.name} down")
        sides.append(Side(block, 0, found.lower_slacks, *shared, found.at_lower))
        if block.name != "A":
            sides.append(Side(block, 1, found.upper_slacks, *shared, found.at_upper))
    return sides


def half_last_digit(x0: Array) -> float:
    """Return half a unit in the last decimal that x0 uses; zero if it does not look rounded."""
    for decimals in range(9):
        if np.allclose(x0, x0.round(decimals), rtol=2e-7 if decimals < 5 else 1e-14, atol=0):
            return 0.5 * 10.0**-decimals
    return 0.0
