"""Which constraints hold with equality at x0, and whether x0 is feasible at all."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._base.errors import InfeasibleError, IqpError, listing, warn
from iqp_fast._base.labels import Labels
from iqp_fast._base.linalg import Array, Mask, product, row_maxima
from iqp_fast._base.problem import ACTIVE_KEYS, SIDE_NAMES, Block
from iqp_fast._input.alignment import positions

# A slack up to this many times active_tol looks like a solver's residual and not a choice.
_NARROW_MISS = 1000
# The relative distance up to which x0 counts as nearly on a row.
_NEAR = 1e-2


@dataclass(eq=False)
class _Side:
    block: Block
    side: int
    slack: Array
    reach: Array  # |a|·|x0| + max|a|
    largest: "Array | float"  # max|a|

    def relative(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.slack == 0, 0, self.slack / self.reach)


def _measure(block: Block, x0: Array, size: Array) -> Iterator[_Side]:
    largest: Array | float
    if block.matrix is None:
        values, largest, reach = x0, 1.0, size + 1
    else:
        magnitudes: Any = abs(block.matrix)
        values, largest = product(block.matrix, x0), row_maxima(magnitudes)
        reach = product(magnitudes, size) + largest
        if not math.isfinite(reach.max(initial=0)):
            raise IqpError(f"{block.name} @ x0 overflows; scale the rows of {block.name} down")
    yield _Side(block, 0, values - block.lower, reach, largest)
    yield _Side(block, 1, block.upper - values, reach, largest)


def _worst_rows(found: list[tuple[_Side, Mask]], labels: Labels) -> tuple[str, float]:
    """The rows farthest from their limit as text, and the largest relative distance."""
    entries = []
    for side, mask in found:
        rows, distance = np.flatnonzero(mask), np.abs(side.relative())
        for row in rows[np.argsort(-distance[rows], kind="stable")[:5]]:
            place = side.block.describe(row, side.side, labels)
            entries.append((float(distance[row]), f"{place} by {abs(side.slack[row]):.3g}"))
    entries.sort(key=lambda entry: -entry[0])
    total = sum(int(mask.sum()) for _, mask in found)
    return listing((text for _, text in entries), total), entries[0][0]


def _covering(distance: float) -> str:
    return f"active_tol={10.0 ** math.ceil(math.log10(max(distance, 1e-300) * 1.001)):.0e}"


def _infeasible(found: list[tuple[_Side, Mask]], tol: float, labels: Labels) -> InfeasibleError:
    rows, distance = _worst_rows(found, labels)
    hints = []
    for side, _ in found:
        slack, reach = (part[np.isfinite(side.slack)] for part in (side.slack, side.reach))
        if side.block.name == "A" and (slack <= tol * reach).all():
            hints.append("A @ x0 <= b holds, but solve takes A x >= b: if so meant, pass -A and -b")
    if distance <= _NEAR:
        hints.append(f"If x0 is rounded or comes from a solver, {_covering(distance)} accepts it")
    advice = ". ".join(hints) or "Correct x0 or the constraints"
    return InfeasibleError(f"x0 is infeasible: it violates {rows}. {advice}")


def _stated_mask(key: str, members: Any, axis: str, count: int, labels: Labels) -> Mask:
    name = f"active[{key!r}]"
    try:
        given = np.atleast_1d(positions(labels, axis, members, name))
    except IqpError:
        raise
    except (ValueError, TypeError) as error:
        raise IqpError(f"{name} is neither a list of rows nor a boolean mask") from error
    if given.dtype.kind == "b":
        if given.shape != (count,):
            raise IqpError(f"{name} is a mask of shape {given.shape}; give it {count} entries")
        return given.copy()
    if given.size and (given.dtype.kind not in "iu" or given.ndim != 1):
        raise IqpError(f"{name} holds {given.dtype.name} values; pass row numbers or a mask")
    if (outside := given[(given < 0) | (given >= count)]).size:
        raise IqpError(f"{name} lists row {outside[0]}, but there are {count} rows, counted from 0")
    mask = np.zeros(count, dtype=bool)
    mask[given.astype(np.intp)] = True
    return mask


def _stated_sets(active: Any, blocks: list[Block], labels: Labels) -> dict[str, Mask]:
    stated = dict(active) if isinstance(active, Mapping) else {"A": active}
    owners = {key: block for block in blocks for key in SIDE_NAMES[block.name]}
    masks = {}
    for key, members in stated.items():
        if key not in ACTIVE_KEYS:
            raise IqpError(f"active has the key {key!r}; the keys are {', '.join(ACTIVE_KEYS)}")
        if block := owners.get(key):
            masks[key] = _stated_mask(key, members, block.name, len(block.lower), labels)
        elif np.size(members):
            raise IqpError(f"active lists rows of {key}, which is not given; pass it, or drop them")
    return masks


def _apply_stated(side: _Side, mask: Mask, labels: Labels) -> Mask:
    if (unlimited := np.flatnonzero(mask & np.isinf(side.slack))).size:
        place = side.block.describe(unlimited[0], side.side, labels)
        raise IqpError(f"active lists {place}, whose limit is infinite; leave it out")
    if (far := mask & (side.slack > _NEAR * side.reach)).any():
        warn(
            f"active lists rows that x0 is far from: {_worst_rows([(side, far)], labels)[0]}. "
            f"The answer holds only with their limits moved to x0"
        )
    return mask


def find_active(
    blocks: list[Block], x0: Array, tol: float, active: Any, labels: Labels
) -> list[tuple[Mask, Mask]]:
    """For each block, the rows at their lower and at their upper limit. Both is an equality."""
    stated = {} if active is None else _stated_sets(active, blocks, labels)
    allowed = tol if active is None else max(tol, _NEAR)
    size = np.abs(x0)
    # Weights spread over many assets are small by nature, so the window shrinks with x0.
    shrinkage = max(1 - float(size.max()), 0.0)
    found, violated, missed = [], [], []
    for block in blocks:
        masks = []
        for side in _measure(block, x0, size):
            key = SIDE_NAMES[block.name][side.side]
            if side.slack.min(initial=math.inf) == math.inf and key not in stated:
                masks.append(np.zeros(len(side.slack), dtype=bool))
                continue
            if (outside := side.slack < -allowed * side.reach).any():
                violated.append((side, outside))
            mask = side.slack <= tol * side.reach
            if key in stated:
                mask = _apply_stated(side, stated[key], labels)
            elif key != "A_eq":
                window = _NARROW_MISS * min(tol, 1e-6) * (side.reach - shrinkage * side.largest)
                if (narrow := (side.slack <= window) > mask).any():
                    missed.append((side, narrow))
            masks.append(mask)
        equal = block.lower == block.upper
        found.append((masks[0] | equal, masks[1] | equal))
    if violated:
        raise _infeasible(violated, tol, labels)
    if missed:
        rows, distance = _worst_rows(missed, labels)
        warn(
            f"x0 narrowly misses {rows}. These count as inactive, and the answer changes with the "
            f"active set: to include them pass {_covering(distance)}, or state the set with active="
        )
    return found
