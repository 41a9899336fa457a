"""Stationarity and complementarity of an answer, from the user's data and without the core."""

import math
from dataclasses import dataclass

import numpy as np

from iqp_fast._base.linalg import (
    Array,
    magnitudes_of,
    norm,
    row_maxima,
    scaled_columns,
    transposed_product,
)
from iqp_fast._solver.reduction import Reduction
from iqp_fast._solver.rows import ActiveRows

# The share of ‖x0‖·‖G0‖ and of ‖x0‖²·‖z‖ in the scale of forces, for rounding in G·x0.
_ROUNDING_SHARE = 1e-4
# Without a limit on the second, any z would pass once x0 is large enough.
_MOST_ALLOWANCE = 1e3
_EPSILON = float(np.finfo(np.float64).eps)
# Entrywise errors: one that is not worth locating, and the largest that counts as success.
NEGLIGIBLE_ENTRY_ERROR, LARGEST_ENTRY_ERROR = 1e-6, 1e-2


def relative(error: float, scale: float) -> float:
    """Infinite where either has overflowed or is NaN, so that neither can pass for small."""
    if not math.isfinite(error + scale):
        return math.inf
    return float(error / scale if scale else error)


@dataclass(eq=False, slots=True)
class Claim:
    """The numbers that the user gets."""

    c: Array
    z: Array
    dual: Array  # z, with the multipliers of fixed costs where z has zeros
    G_x0: Array
    multipliers: dict[str, Array]
    G_error: float  # how far G may be from the projection, relative to the matrices' size
    is_from_arrowhead: bool


class Conditions:
    """All norms are taken in the reduced variables, where the distance is the plain one."""

    def __init__(self, reduction: Reduction, rows: ActiveRows, claim: Claim, tol: float) -> None:
        problem, s = reduction.problem, reduction.x0_norm
        balance = claim.c + claim.G_x0
        for block in problem.blocks:
            u = claim.multipliers[block.name]
            balance -= u if block.matrix is None else transposed_product(block.matrix, u)
        balance = reduction.force(balance)

        z = reduction.force(claim.dual)
        z_norm = norm(z)
        change_norm = z_norm if claim.dual is claim.z else norm(reduction.force(claim.z))
        G0_norm = reduction.G0_norm + reduction.fixed_matrix_norm
        self.matrix_scale = G0_norm + s * z_norm
        plain_scale = (
            norm(reduction.force(problem.c0)) + change_norm + norm(reduction.force(claim.G_x0))
        )
        plain_scale += 2 * reduction.fixed_force_norm + _ROUNDING_SHARE * s * G0_norm
        cancelled = s * (s * z_norm)
        allowance = min(_ROUNDING_SHARE * cancelled, _MOST_ALLOWANCE * plain_scale)
        force_scale = (plain_scale + allowance) or 1.0
        self.sensitivity = s * self.matrix_scale / force_scale  # of stationarity, to an error in G
        imbalance = norm(balance)
        mismatch = norm(reduction.force(problem.c0 - claim.z - claim.c))
        if problem.fixed_costs is not None:
            mismatch += norm(reduction.force(claim.z * problem.fixed_costs))
        # An imbalance below the rounding error is luck.
        if claim.is_from_arrowhead and cancelled > _MOST_ALLOWANCE * plain_scale:
            cancelled = s * (s * _cancelling_part(z, reduction.x0 / s))
        self.rounding = relative(_EPSILON * cancelled, _MOST_ALLOWANCE * plain_scale)
        self.stationarity = max(relative(imbalance + mismatch, force_scale), self.rounding)

        slopes = rows.slopes(z)
        multipliers = rows.gather(claim.multipliers) * reduction.gain
        gaps = slopes * (-1 / (z_norm + force_scale / (1 + s * s)))
        self.complementarity = relative(norm(_violations(rows, gaps, multipliers / force_scale)), 1)

        self.normwise = max(self.stationarity, self.complementarity)

        unseen = s * claim.G_error * self.matrix_scale
        if s or rows.general.shape[0]:  # G or a row carries one entry's rounding to the others
            unseen += _EPSILON / 2 * reduction.largest_product
        bound = imbalance + unseen + self.complementarity * (force_scale + (1 + s * s) * z_norm)
        self.entry_error, self.worst_entry = bound / reduction.least_force, 0
        if not self.entry_error <= NEGLIGIBLE_ENTRY_ERROR:
            terms = _own_terms(reduction, rows, z, multipliers)
            errors = (np.abs(balance) + unseen) / terms
            self._judge_entries(
                rows, errors, terms, np.abs(z) + terms / (1 + s * s), slopes, multipliers
            )
        if not self.entry_error <= LARGEST_ENTRY_ERROR:
            self.stationarity = max(
                self.stationarity, min(tol / LARGEST_ENTRY_ERROR * self.entry_error, 1)
            )

    def _judge_entries(
        self,
        rows: ActiveRows,
        errors: Array,
        terms: Array,
        z_sizes: Array,
        slopes: Array,
        multipliers: Array,
    ) -> None:
        """A row is judged by the variable on which its error weighs most."""
        self.worst_entry = int(errors.argmax())
        gaps = -slopes * _largest_share(rows, z_sizes)
        by_row = np.abs(_violations(rows, gaps, multipliers * _largest_share(rows, terms)))
        if by_row.max(initial=0) > errors[self.worst_entry]:
            touched = _spread(rows, (by_row == by_row.max()).astype(np.float64))
            self.worst_entry = int((touched / terms).argmax())
        self.entry_error = relative(float(np.max([errors.max(), by_row.max(initial=0)])), 1)


def _cancelling_part(z: Array, direction: Array) -> float:
    """The general path takes a large z along x0 in closed form; a hundredth is kept as a margin."""
    along = max(float(np.einsum("i,i", z, direction)), 0.0)
    return norm(z - along * direction) + along / 100


def _violations(rows: ActiveRows, gaps: Array, pushes: Array) -> Array:
    return np.where(rows.is_equality, gaps, np.minimum(gaps, pushes))


def _spread(rows: ActiveRows, sizes: Array) -> Array:
    """|A|ᵀ·sizes"""
    count = rows.general.shape[0]
    spread = transposed_product(magnitudes_of(rows.general), sizes[:count])
    spread[rows.bound_variables] += sizes[count:]
    return spread


def _own_terms(reduction: Reduction, rows: ActiveRows, z: Array, multipliers: Array) -> Array:
    """The sizes of all that is summed in each entry of c + G·x0 − Aᵀu."""
    x, z = np.abs(reduction.x0), np.abs(z)
    squares: Array | float
    products: Array | float
    if reduction.is_structured:
        packing = reduction.packing
        squares, products = (packing.spread(packing.sums(x * other)) for other in (x, z))
    else:
        squares, products = reduction.x0_norm**2, float(np.einsum("i,i", x, z))
    fixed = reduction.problem.fixed_costs
    change = (squares * z + products * x) / 2 + (z if fixed is None else z * ~fixed)
    return reduction.entry_sizes + change + _spread(rows, np.abs(multipliers))


def _largest_share(rows: ActiveRows, sizes: Array) -> Array:
    """max |a∘(1/sizes)| for each row a"""
    general = row_maxima(scaled_columns(magnitudes_of(rows.general), 1 / sizes))
    return np.concatenate([general, 1 / sizes[rows.bound_variables]])
