"""What to tell a user whose x0 is outside its constraints, or only nearly on them."""

import math

import numpy as np

from iqp_fast._common.errors import InfeasibleError, listing
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import TINY, Array, Mask
from iqp_fast._input.slacks import Side, half_last_digit, measured_sides

Found = list[tuple[Side, Mask]]

# The relative distance up to which x0 counts as nearly on a row.
NEAR = 1e-2


def worst_rows(found: Found, labels: Labels) -> tuple[str, float]:
    """Describe the rows farthest from their bound, and return the largest relative distance."""
    entries = []
    for side, mask in found:
        rows, distance = np.flatnonzero(mask), np.abs(side.relative())
        for row in rows[np.argsort(-distance[rows], kind="stable")[:5]]:
            place = side.block.describe(row, side.side, labels)
            entries.append((float(distance[row]), f"{place} by {abs(side.slack[row]):.3g}"))
    entries.sort(key=lambda entry: -entry[0])
    total = sum(int(mask.sum()) for _, mask in found)
    return listing((text for _, text in entries), total), entries[0][0]


def _x0_tol(found: Found, x0: Array) -> float:
    """Return a round x0_tol that reaches these rows: x0's own rounding, if that suffices."""
    ones, least = np.ones_like(x0), TINY
    with np.errstate(divide="ignore", invalid="ignore"):
        for side, mask in found:
            least = max(
                least, np.nanmax(np.abs(side.slack[mask]) / side.propagated(ones)[mask], initial=0)
            )
    if least <= (digit := half_last_digit(x0)) * (1 + 1e-9) <= 20 * least:
        return digit
    power = 10.0 ** math.floor(math.log10(min(least, 1e300)))
    return next(step * power for step in (1, 2, 5, 10, math.inf) if step * power >= least)


def suggested_options(found: Found, sides: list[Side], x0: Array, distance: float) -> str:
    """Suggest an x0_tol, and also an active_tol if that would find the same rows."""
    x0_tol = _x0_tol(found, x0)
    active_tol = 10.0 ** math.ceil(math.log10(max(distance, TINY) * 1.001))
    blocks = [side.block for side in sides if side.side == 0]
    by_errors = measured_sides(blocks, x0, x0_tol=np.full_like(x0, x0_tol))
    agree = all(
        np.array_equal(other.is_active, side.slack <= active_tol * side.size)
        for side, other in zip(sides, by_errors, strict=True)
    )
    return f"x0_tol={x0_tol:.1g}" + (
        f" or active_tol={active_tol:.0e}" if agree and active_tol < 1 else ""
    )


def infeasible(
    found: Found, sides: list[Side], x0: Array, tol: float, labels: Labels, *, has_x0_tol: bool
) -> InfeasibleError:
    rows, distance = worst_rows(found, labels)
    hints = []
    for side, _ in found:
        slack, size = (part[np.isfinite(side.slack)] for part in (side.slack, side.size))
        if side.block.name == "A" and (slack <= tol * size).all():
            hints.append(
                "A @ x0 <= b holds, but solve takes A x >= b: if so meant, pass -A and -b, as "
                "arrays"
            )
    if distance <= NEAR or (
        distance <= 5 * NEAR and _x0_tol(found, x0) <= half_last_digit(x0) < 0.5
    ):
        on_bound = [(side, side.slack <= tol * side.size) for side in sides]
        options = suggested_options(found if has_x0_tol else on_bound, sides, x0, distance)
        options = options.partition(" or ")[0] if has_x0_tol else options
        hints.append(f"If x0 is rounded or comes from a solver, {options} accepts it")
    advice = ". ".join(hints) or "Correct x0 or the constraints"
    return InfeasibleError(f"x0 is infeasible: it violates {rows}. {advice}")
