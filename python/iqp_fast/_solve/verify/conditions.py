"""Stationarity and complementarity of an answer, from the user's data and without the core."""

from dataclasses import dataclass

import numpy as np

from iqp_fast._common.linalg import (
    Array,
    magnitudes_of,
    norm,
    relative,
    row_maxima,
    scaled_columns,
    transposed_product,
)
from iqp_fast._common.native import core
from iqp_fast._solve.active_rows import ActiveRows
from iqp_fast._solve.reduction import Reduction

# Beyond this, z would be asked for digits below its rounding, which a checked G does not need.
_MOST_CURVATURE = 1e8
_EPSILON = float(np.finfo(np.float64).eps)
# Entrywise errors: one that is not worth locating, and the largest that counts as success.
NEGLIGIBLE_ENTRY_ERROR, LARGEST_ENTRY_ERROR = 1e-6, 1e-2


@dataclass(eq=False, slots=True)
class ReportedSolution:
    """The numbers that the user gets."""

    c: Array
    z: Array
    dual: Array  # z, with the multipliers of fixed costs where z has zeros
    G_x0: Array
    multipliers: dict[str, Array]
    G_error: float  # how far G may be from the projection, relative to the matrices' size
    is_from_arrowhead: bool
    is_structured: bool  # G is given by its sparse entries


class Conditions:
    """The residuals of an answer, in the reduced variables, where the distance has no weights."""

    def __init__(
        self, reduction: Reduction, rows: ActiveRows, reported: ReportedSolution, tol: float
    ) -> None:
        self._reduction, self._rows, self._reported = reduction, rows, reported
        self._z = reduction.reduced_gradient(reported.dual)
        self._row_values = rows.row_values(self._z)
        self._multipliers = rows.gather(reported.multipliers) * reduction.gain
        self._balance = self._dual_residual()
        self._measure_scales()

        self.stationarity = relative(
            norm(self._balance) + self._cost_mismatch(), self._gradient_scale
        )
        # An imbalance below the rounding error is luck, unless G is checked at its own size.
        if not reported.is_structured:
            self.stationarity = max(self.stationarity, self.rounding)
        gaps, duals = -self._row_values / self._row_scale, self._multipliers / self._gradient_scale
        self.complementarity = relative(norm(_violations(rows, gaps, duals)), 1)
        self.normwise = max(self.stationarity, self.complementarity)

        self._measure_entries()
        if not self.entry_error <= LARGEST_ENTRY_ERROR:
            excess = min(tol / LARGEST_ENTRY_ERROR * self.entry_error, 1)
            self.stationarity = max(self.stationarity, excess)

    def _dual_residual(self) -> Array:
        """Return c + G·x0 − Aᵀu."""
        balance = self._reported.c + self._reported.G_x0
        for block in self._reduction.problem.blocks:
            u = self._reported.multipliers[block.name]
            balance -= u if block.matrix is None else transposed_product(block.matrix, u)
        return self._reduction.reduced_gradient(balance)

    def _cost_mismatch(self) -> float:
        """Measure how far c is from c0 − z, and z from zero where c is fixed."""
        z, problem = self._reported.z, self._reduction.problem
        parts = [problem.c0 - z - self._reported.c]
        if problem.fixed_costs is not None:
            parts.append(z * problem.fixed_costs)
        return sum(norm(self._reduction.reduced_gradient(part)) for part in parts)

    def _measure_scales(self) -> None:
        reduction, reported, s = self._reduction, self._reported, self._reduction.x0_norm
        z_norm, G0_norm = norm(self._z), reduction.G0_norm + reduction.fixed_matrix_norm
        # G is the projection of G0 − Bz, whose terms are of this size.
        self.matrix_scale = G0_norm + s * z_norm

        change_norm = (
            z_norm if reported.dual is reported.z else norm(reduction.reduced_gradient(reported.z))
        )
        gradient_size = (
            change_norm + 2 * reduction.fixed_gradient_norm + core.ROUNDING_SHARE * s * G0_norm
        )
        gradient_size += norm(reduction.reduced_gradient(reduction.problem.c0)) + norm(
            reduction.reduced_gradient(reported.G_x0)
        )
        # The projection may cancel nearly all of Bz·x0, and leaves its rounding in G·x0.
        cancelled, most_allowed = s * (s * z_norm), core.MOST_ALLOWANCE * gradient_size
        self._gradient_scale = (
            gradient_size + min(core.ROUNDING_SHARE * cancelled, most_allowed)
        ) or 1.0
        if reported.is_from_arrowhead and cancelled > most_allowed:
            cancelled = s * (s * _cancelling_part(self._z, reduction.x0 / s))
        self.rounding = relative(_EPSILON * cancelled, most_allowed)

        # A gradient moves z by 1/(1 + s²) of itself, where G takes its share.
        self._row_scale = z_norm + self._gradient_scale / (1 + s * s)
        self.sensitivity = s * self.matrix_scale / self._gradient_scale  # of stationarity, to G
        self._data_size, self._G0_norm = G0_norm + change_norm, G0_norm

    def cone_scales(self, G_norm: float) -> tuple[float, float]:
        """Return the scales against which a structured G and its multiplier are measured.

        For a large x0, errors that are small beside Bz could still satisfy stationarity, or be
        as large as the whole distance.
        """
        s = self._reduction.x0_norm
        scale = min(self.matrix_scale, core.MOST_LEVERAGE * (self._data_size + G_norm))
        size = min(scale, self._G0_norm + G_norm + (self._gradient_scale / s if s else 0))
        # With G0 = 0 and an x0 that is optimal already, both would be nothing but error.
        least = core.ROUNDING_SHARE * self._gradient_scale * s / (1 + s * s)
        return size + least, scale + least

    def _measure_entries(self) -> None:
        """Find the worst entry of the dual residual, relative to that entry's own terms."""
        reduction, rows, s = self._reduction, self._rows, self._reduction.x0_norm
        unseen = s * self._reported.G_error * self.matrix_scale
        if s or rows.general.shape[0]:  # G or a row carries one entry's rounding to the others
            unseen += _EPSILON / 2 * reduction.largest_product
        from_rows = self.complementarity * (1 + s * s) * self._row_scale
        bound = norm(self._balance) + unseen + from_rows
        self.entry_error, self.worst_entry = bound / reduction.least_gradient, 0
        if self.entry_error <= NEGLIGIBLE_ENTRY_ERROR:
            return

        terms = _own_terms(reduction, rows, self._z, self._multipliers)
        errors = (np.abs(self._balance) + unseen) / terms
        self.worst_entry = int(errors.argmax())
        # A row is judged by the variable on which its error weighs most.
        curvature = 1 + _block_sums(reduction, reduction.x0**2)
        if self._reported.is_structured:
            curvature = np.minimum(curvature, _MOST_CURVATURE)
        gaps = -self._row_values * _largest_share(rows, np.abs(self._z) + terms / curvature)
        by_row = np.abs(_violations(rows, gaps, self._multipliers * _largest_share(rows, terms)))
        if by_row.max(initial=0) > errors[self.worst_entry]:
            touched = _transposed_magnitudes(rows, (by_row == by_row.max()).astype(np.float64))
            self.worst_entry = int((touched / terms).argmax())
        self.entry_error = relative(float(np.max([errors.max(), by_row.max(initial=0)])), 1)


def _cancelling_part(z: Array, direction: Array) -> float:
    """Return the part of z whose terms cancel, with a hundredth of the rest as a margin.

    The general path takes a large z along x0 in closed form.
    """
    along = max(float(np.einsum("i,i", z, direction)), 0.0)
    return norm(z - along * direction) + along / 100


def _violations(rows: ActiveRows, gaps: Array, duals: Array) -> Array:
    return np.where(rows.is_equality, gaps, np.minimum(gaps, duals))


def _transposed_magnitudes(rows: ActiveRows, sizes: Array) -> Array:
    """Return |A|ᵀ·sizes."""
    count = rows.general.shape[0]
    sums = transposed_product(magnitudes_of(rows.general), sizes[:count])
    sums[rows.bound_variables] += sizes[count:]
    return sums


def _block_sums(reduction: Reduction, values: Array) -> Array | float:
    """Sum, for each variable, the values of those that share a block of G with it."""
    if not reduction.is_structured:
        return float(values.sum())
    return reduction.packing.neighbour_sums(values)


def _own_terms(reduction: Reduction, rows: ActiveRows, z: Array, multipliers: Array) -> Array:
    """Return the sizes of all that is summed in each entry of c + G·x0 − Aᵀu."""
    x, z = np.abs(reduction.x0), np.abs(z)
    squares, products = _block_sums(reduction, x * x), _block_sums(reduction, x * z)
    fixed = reduction.problem.fixed_costs
    change = (squares * z + products * x) / 2 + (z if fixed is None else z * ~fixed)
    return reduction.entry_sizes + change + _transposed_magnitudes(rows, np.abs(multipliers))


def _largest_share(rows: ActiveRows, sizes: Array) -> Array:
    """Return max |a∘(1/sizes)| for each row a."""
    general = row_maxima(scaled_columns(magnitudes_of(rows.general), 1 / sizes))
    return np.concatenate([general, 1 / sizes[rows.bound_variables]])
