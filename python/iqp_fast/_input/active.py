"""Which constraints hold with equality at x0, and whether x0 is feasible at all."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, warn
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._common.matrices import Matrix
from iqp_fast._input import advice
from iqp_fast._input.problem import ACTIVE_KEYS, SIDE_NAMES, Block
from iqp_fast._input.selection import as_mask
from iqp_fast._input.slacks import Side, half_last_digit, measured_sides
from iqp_fast._input.solver_error import solver_error

# A slack up to this many times active_tol looks like a solver's residual and not a choice.
_NARROW_MISS = 1000
# The relative violation of an equality that any x0 may have, and that a rounded x0 may have.
_SMALL_MISS, _ROUNDED_MISS = 1e-3, 0.05


def _stated_sets(active: Any, blocks: list[Block], labels: Labels) -> dict[str, Mask]:
    stated = dict(active) if isinstance(active, Mapping) else {"A": active}
    owners = {key: block for block in blocks for key in SIDE_NAMES[block.name]}
    masks = {}
    for key, members in stated.items():
        if key not in ACTIVE_KEYS:
            raise IqpError(f"active has the key {key!r}; the keys are {', '.join(ACTIVE_KEYS)}")
        if block := owners.get(key):
            axis = labels.axes.get(block.name)
            masks[key] = as_mask(f"active[{key!r}]", members, axis, len(block.lower), "row")
        elif np.size(members):
            raise IqpError(f"active lists rows of {key}, which is not given; pass it, or drop them")
    return masks


@dataclass(eq=False)
class ActivityTest:
    x0: Array
    scale: Array | None
    active_tol: float
    x0_tol: Array | None  # replaces active_tol
    labels: Labels

    def _sides(self, blocks: list[Block]) -> list[Side]:
        return measured_sides(
            blocks, self.x0, active_tol=self.active_tol, scale=self.scale, x0_tol=self.x0_tol
        )

    def find(
        self, blocks: list[Block], active: Any, estimates: tuple[Matrix, Array] | None
    ) -> list[tuple[Mask, Mask]]:
        """Return each block's rows at their lower and at their upper bound. Equalities are both.

        With G0 and c0 as `estimates`, a solver's errors in x0 become `x0_tol`.
        """
        stated = {} if active is None else _stated_sets(active, blocks, self.labels)
        sides = self._sides(blocks)
        if estimates:
            self.x0_tol = solver_error(sides, self.x0, *estimates, self.scale)
            sides = sides if self.x0_tol is None else self._sides(blocks)
        self._check_feasible(sides, is_stated=active is not None)
        if self.x0_tol is None:
            self._warn_of_nearly_active(sides, stated)
        found = {block.name: [block.lower == block.upper] * 2 for block in blocks}
        for side in sides:
            mask = side.is_active
            if side.key in stated:
                mask = self._checked_statement(side, stated[side.key])
            found[side.block.name][side.side] = found[side.block.name][side.side] | mask
        return [(lower, upper) for lower, upper in found.values()]

    def _check_feasible(self, sides: list[Side], *, is_stated: bool) -> None:
        violated: advice.Found = []
        rounded: advice.Found = []
        for side in sides:
            outside = side.slack < -side.allowed_slack
            if not np.count_nonzero(outside):
                continue
            if is_stated:
                outside &= side.slack < -advice.NEAR * side.size
            if self.x0_tol is None:
                outside = self._without_rounded_equalities(side, outside, rounded)
            if outside.any():
                violated.append((side, outside))
        if violated:
            has_x0_tol = self.x0_tol is not None
            raise advice.infeasible(
                violated, sides, self.x0, self.active_tol, self.labels, has_x0_tol=has_x0_tol
            )
        if rounded:
            rows, distance = advice.worst_rows(rounded, self.labels)
            option = advice.suggested_options(rounded, sides, self.x0, distance).split(" or ")[0]
            warn(
                f"x0 misses the equality {rows}, as if by rounding; it is taken to hold. "
                f"Say how exact x0 is, as with {option}, and other rows are judged to match"
            )

    def _without_rounded_equalities(self, side: Side, outside: Mask, rounded: advice.Found) -> Mask:
        """Drop equalities that are missed by rounding. They are active in any case."""
        if self.scale is not None:  # a small scale narrows the activity test, and only that
            unscaled = measured_sides([side.block], self.x0, active_tol=self.active_tol)[0]
            outside = outside & (side.slack < -unscaled.allowed_slack)
        digits = np.full_like(self.x0, half_last_digit(self.x0))
        by_digits = measured_sides([side.block], self.x0, x0_tol=digits)[0].allowed_slack
        allowed = np.clip(by_digits, _SMALL_MISS * side.size, _ROUNDED_MISS * side.size)
        forgiven = outside & (side.block.lower == side.block.upper) & (side.slack >= -allowed)
        if forgiven.any():
            rounded.append((side, forgiven))
        return np.asarray(outside & ~forgiven)

    def _warn_of_nearly_active(self, sides: list[Side], stated: dict[str, Mask]) -> None:
        magnitudes = np.abs(self.x0)
        # Weights spread over many assets are small by nature, so the allowed slack shrinks with x0.
        shrinkage = max(
            1 - float((magnitudes / (1 if self.scale is None else self.scale)).max()), 0.0
        )
        width, missed = _NARROW_MISS * min(self.active_tol, 1e-6), []
        for side in sides:
            if side.key == "A_eq" or side.key in stated:
                continue
            size = side.size - shrinkage * side.unit if shrinkage else side.size
            narrow = (side.slack <= width * size) & ~side.is_active
            if (narrow := narrow & (side.block.lower < side.block.upper)).any():
                missed.append((side, narrow))
        if missed:
            rows, distance = advice.worst_rows(missed, self.labels)
            wanted = missed + [(side, side.is_active) for side in sides]
            warn(
                f"x0 narrowly misses {rows}. These count as inactive, and the answer changes with "
                "the active set: to include them pass "
                f"{advice.suggested_options(wanted, sides, self.x0, distance)}, or state the set "
                "with active="
            )

    def _checked_statement(self, side: Side, mask: Mask) -> Mask:
        if (unlimited := np.flatnonzero(mask & np.isinf(side.slack))).size:
            place = side.block.describe(unlimited[0], side.side, self.labels)
            raise IqpError(f"active lists {place}, whose bound is infinite; leave it out")
        if (far := mask & (side.slack > advice.NEAR * side.size)).any():
            rows = advice.worst_rows([(side, far)], self.labels)[0]
            warn(
                f"active lists rows that x0 is far from: {rows}. "
                f"The answer holds only with their bounds moved to x0"
            )
        return mask
