"""Stationarity and complementarity of an answer, from the user's data and without the core."""

import math

import numpy as np

from iqp_fast._base.linalg import Array, norm, transposed_product
from iqp_fast._solver.reduction import Reduction
from iqp_fast._solver.rows import ActiveRows

# The share of ‖x0‖·‖G0‖ and of ‖x0‖²·‖z‖ in the scale of forces, for rounding in G·x0.
_ROUNDING_SHARE = 1e-4
# Without a limit on the second, any z would pass once x0 is large enough.
_MOST_ALLOWANCE = 1e3
_EPSILON = float(np.finfo(np.float64).eps)


def relative(error: float, scale: float) -> float:
    """Infinite where either has overflowed or is NaN, so that neither can pass for small."""
    if not math.isfinite(error + scale):
        return math.inf
    return float(error / scale if scale else error)


class Conditions:
    """All norms are taken in the reduced variables, where the distance is the plain one."""

    def __init__(
        self,
        reduction: Reduction,
        rows: ActiveRows,
        c: Array,
        z: Array,
        G_x0: Array,
        multipliers: dict[str, Array],
    ) -> None:
        problem, s = reduction.problem, reduction.x0_norm
        balance = c + G_x0
        for block in problem.blocks:
            u = multipliers[block.name]
            balance -= u if block.matrix is None else transposed_product(block.matrix, u)

        reduced_z = reduction.force(z)
        z_norm = norm(reduced_z)
        G0_norm = reduction.G0_norm + reduction.fixed_matrix_norm
        self.matrix_scale = G0_norm + s * z_norm
        plain_scale = norm(reduction.force(problem.c0)) + z_norm + norm(reduction.force(G_x0))
        plain_scale += 2 * reduction.fixed_force_norm + _ROUNDING_SHARE * s * G0_norm
        cancelled = s * (s * z_norm)
        allowance = min(_ROUNDING_SHARE * cancelled, _MOST_ALLOWANCE * plain_scale)
        force_scale = (plain_scale + allowance) or 1.0
        imbalance = norm(reduction.force(balance))
        mismatch = norm(reduction.force(problem.c0 - z - c))
        # An imbalance below the rounding error is luck.
        self.rounding = relative(_EPSILON * cancelled, _MOST_ALLOWANCE * plain_scale)
        self.stationarity = max(relative(imbalance + mismatch, force_scale), self.rounding)

        gaps = rows.slopes(reduced_z) * (-1 / (z_norm + force_scale / (1 + s * s)))
        pushes = rows.gather(multipliers) * (reduction.gain / force_scale)
        violations = np.where(rows.is_equality, gaps, np.minimum(gaps, pushes))
        self.complementarity = relative(norm(violations), 1.0)
