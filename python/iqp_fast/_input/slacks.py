"""How far x0 is from each limit, and the two rules for when that counts as on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iqp_fast._base.errors import IqpError
from iqp_fast._base.linalg import Array, Mask, magnitudes_of, product, row_maxima, scaled_columns
from iqp_fast._base.problem import SIDE_NAMES, Block

# The rounding in a·x0, relative to |a|·|x0|, that even an exact x0 is allowed.
_ROUNDING = 1e-13


@dataclass(eq=False)
class Side:
    """The lower (0) or upper (1) limits of one block."""

    block: Block
    side: int
    slack: Array
    terms: Array  # |a|·|x0|
    unit: "Array | float"  # max|a∘scale|
    magnitudes: Any  # |A|, or None for the bounds

    @property
    def key(self) -> str:
        return SIDE_NAMES[self.block.name][self.side]

    @cached_property
    def reach(self) -> Array:
        """What active_tol is relative to."""
        return self.terms + self.unit

    def relative(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.slack == 0, 0, self.slack / self.reach)

    def spread(self, errors: Array) -> Array:
        """How far a·x0 can move when each entry of x0 moves by its error."""
        return errors if self.magnitudes is None else product(self.magnitudes, errors)

    def window(self, errors: Array) -> Array:
        return self.spread(errors) + _ROUNDING * self.terms


def measured_sides(block: Block, x0: Array, size: Array, scale: Array | None) -> list[Side]:
    """`size` is |x0|. A side that the block's argument does not have is left out."""
    unit: Array | float
    magnitudes = None
    if block.matrix is None:
        values, terms, unit = x0, size, 1.0 if scale is None else scale
    else:
        magnitudes = magnitudes_of(block.matrix)
        values, terms = product(block.matrix, x0), product(magnitudes, size)
        unit = row_maxima(magnitudes if scale is None else scaled_columns(magnitudes, scale))
        if not math.isfinite(terms.sum()):
            raise IqpError(f"{block.name} @ x0 overflows; scale the rows of {block.name} down")
    sides = [Side(block, 0, values - block.lower, terms, unit, magnitudes)]
    if block.name != "A":
        sides.append(Side(block, 1, block.upper - values, terms, unit, magnitudes))
    return sides


def keep_nearer_sides(sides: list[Side], masks: list[Mask], n: int) -> list[Mask]:
    """Of two limits that face each other across a gap, x0 can be on one alone.

    Rows are told to be parallel by their image of a random vector, so a range counts whether it
    is written as bounds, as a two-sided row or as two rows.
    """
    probe = np.random.default_rng(0).uniform(1, 2, n)
    images, distances, roundings = [np.empty(0)], [np.empty(0)], [np.empty(0)]
    for side, mask in zip(sides, masks, strict=True):
        matrix, lengths = side.block.matrix, side.spread(np.ones(n))[mask]
        lengths[lengths == 0] = 1
        image = probe if matrix is None else product(matrix, probe)
        images.append((1 - 2 * side.side) * image[mask] / lengths)
        distances.append(side.slack[mask] / lengths)
        roundings.append(_ROUNDING * side.terms[mask] / lengths)
    image, distance, rounding = map(np.concatenate, (images, distances, roundings))
    groups = np.unique(np.abs(image).round(13), return_inverse=True)[1]
    faces = (image > 0).astype(np.intp)
    nearest = np.full((len(groups), 2), np.inf)
    np.minimum.at(nearest, (groups, faces), distance)
    opposite = nearest[groups, 1 - faces]
    is_farther = (distance >= opposite) & (distance + opposite > 2 * rounding)
    kept, start = [mask.copy() for mask in masks], 0
    for mask in kept:
        count = int(mask.sum())
        mask[mask] = ~is_farther[start : start + count]
        start += count
    return kept


def half_last_digit(x0: Array) -> float:
    """Half a unit in the last decimal that x0 uses; zero if it does not look rounded."""
    for decimals in range(9):
        if np.allclose(x0, x0.round(decimals), rtol=2e-7 if decimals < 5 else 1e-14, atol=0):
            return 0.5 * 10.0**-decimals
    return 0.0
