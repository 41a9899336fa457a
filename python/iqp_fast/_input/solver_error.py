"""Whether x0 bears the errors that a solver leaves at its default tolerances, and their size."""

import numpy as np

from iqp_fast._common.linalg import TINY, Array, Mask
from iqp_fast._common.matrices import Matrix
from iqp_fast._input.advice import NEAR
from iqp_fast._input.slacks import Side, half_last_digit

ACTIVE_TOL = 1e-7
# As shares of x0's size: a slack that is rounding, one that is a solver's and hardly a choice, and
# the most that a solver leaves of a constraint that binds.
_ROUNDING, _RESIDUE, _LARGEST_RESIDUE = 1e-14, 1e-5, 1e-3
_PER_VIOLATION, _GAP = 3, 2
_COST_SPREAD = 10  # costs that differ by less are in one unit


def _has_marks(slacks: Array, is_equality: Mask, is_violated: bool) -> bool:
    sizes = np.sort(np.abs(slacks[~is_equality]))
    exact, residues, tiny, small = np.searchsorted(
        sizes, [_ROUNDING, _RESIDUE, _LARGEST_RESIDUE, NEAR]
    )
    if 2 * exact > small or slacks.min(initial=0) < -NEAR:
        return False
    if is_violated or tiny - exact <= max(small - tiny, 1):
        return is_violated
    # Weights that tail off, as those of an index do, leave no gap above the tiny ones.
    above = np.r_[sizes[(exact + tiny) // 2 : small], NEAR]
    return bool(residues - exact > small - residues or (above[1:] > _GAP * above[:-1]).any())


def solver_error(
    sides: list[Side], x0: Array, G0: Matrix, c0: Array, scale: Array | None
) -> Array | None:
    """Return an x0_tol for a solver's x0, or None for any other. The sides are for ACTIVE_TOL."""
    largest = np.abs(x0 if scale is None else x0 / scale).max()
    is_violated, suspects = False, 0
    for side in sides:  # a quick bound, as most decisions are exact
        is_violated |= bool(np.count_nonzero(side.slack < -side.allowed_slack))
        reach = _LARGEST_RESIDUE * largest * (1 if side.block.matrix is None else len(x0))
        near = side.slack < reach * side.unit
        suspects += int(np.count_nonzero(np.abs(side.slack[near]) > _ROUNDING * side.terms[near]))
    if not (largest and (is_violated or suspects > 1)):
        return None
    sizes = largest * (np.ones_like(x0) if scale is None else scale)
    is_equality = np.concatenate([side.block.lower == side.block.upper for side in sides])

    def slacks_in(sizes: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.concatenate([side.slack / (side.propagated(sizes) + TINY) for side in sides])

    if not _has_marks(slacks_in(sizes), is_equality, is_violated) or half_last_digit(x0):
        return None
    # Costs tell a variable that is small in its own units from one that is a solver's zero.
    costs = np.abs(c0) + G0.term_sizes(np.abs(x0))
    if most := float((costs * np.abs(x0)).max()):
        sizes = sizes / np.maximum(costs * sizes / most / _COST_SPREAD, 1)
    if not _has_marks(slacks := slacks_in(sizes), is_equality, is_violated):
        return None
    return np.asarray(max(_LARGEST_RESIDUE, -_PER_VIOLATION * slacks.min()) * sizes)
