"""What the observed decisions say about their limits, before and beside any model."""

import numpy as np
import scipy.linalg

from iqp_fast._base.errors import InfeasibleError
from iqp_fast._base.linalg import Array, Mask
from iqp_fast._base.observations import FitProblem
from iqp_fast._input.spreads import spreads_of
from iqp_fast._solver.faults import named
from iqp_fast._solver.fit.geometry import Geometry

# A decision is never far outside unless it is beyond this many spreads, this share of its own size,
# and this many times the stated noise.
FAR_IN_SPREADS, FAR_SHARE, FAR_IN_NOISE = 3, 0.1, 10
# Noise carries at most half of the decisions across one limit.
_ONE_SIDED_SHARE, _LEAST_FOR_SHARE, _NOTABLE_SPREADS = 0.8, 20, 0.2
# In standard deviations: where one decision is off a limit, and where their mean is.
_OFF_LIMIT, _MEAN_OFF_LIMIT = 4.5, 3.5
_MOST_KINDS = 20
_DUST = 1e-10


class ObservedLimits:
    """In spreads. A limit's depth is NaN where one of its variables is missing."""

    def __init__(self, problem: FitProblem, outliers: Mask | None = None) -> None:
        self._problem = problem
        spreads = spreads_of(problem)
        self._spread, self._geometry = spreads.spread, Geometry(problem.situations, spreads.spread)
        is_missing = (
            spreads.cell_weights == 0
            if outliers is None
            else (spreads.cell_weights == 0) | outliers
        )
        self._points = np.where(is_missing, 0, problem.X) / spreads.spread
        self._values = self._geometry.values(self._points)
        self._values[self._geometry.sizes(is_missing * 1.0) > 0] = np.nan
        self._depths = np.minimum(
            self._values - self._geometry.lower, self._geometry.upper - self._values
        )

    def _noise_on_limits(self, noise: Array) -> Array:
        return self._geometry.sizes(np.broadcast_to(noise / self._spread, self._points.shape))

    def refuse_if_mostly_outside(self) -> None:
        geometry, noise = self._geometry, self._problem.noise
        beyond = -self._depths
        if noise is not None:
            beyond = np.where(beyond > FAR_IN_NOISE * self._noise_on_limits(noise), beyond, 0)
        is_large = beyond > FAR_SHARE * geometry.sizes(np.abs(self._points))
        # A row may hold nothing but a solver's dust, which is then its own spread too.
        dust = _DUST * np.abs(self._points * self._spread).max() / self._spread
        is_large &= beyond > geometry.sizes(np.broadcast_to(dust, self._points.shape))
        far = np.asarray((is_large & (beyond > FAR_IN_SPREADS)).any(axis=1))
        if len(far) >= _LEAST_FOR_SHARE:
            for limits, sign in (geometry.lower, 1), (geometry.upper, -1):
                across = (sign * (limits - self._values) > _NOTABLE_SPREADS) & is_large
                far |= across[:, across.mean(axis=0) > _ONE_SIDED_SHARE].any(axis=1)
        if far.mean() > 0.5:
            raise far_outside(geometry, far)

    def unidentified(self, noise: Array) -> Mask:
        """The variables that the limits which always hold leave no freedom."""
        geometry, n = self._geometry, len(self._spread)
        scores = self._depths / np.maximum(
            self._noise_on_limits(noise), self._problem.active_tol + 1e-300
        )
        scores[geometry.lower == geometry.upper] = 0
        counts, scores = (
            np.count_nonzero(~np.isnan(scores), axis=0),
            np.nan_to_num(scores, posinf=1e9),
        )
        is_held = (scores.max(axis=0) <= _OFF_LIMIT) & (
            scores.sum(axis=0) <= _MEAN_OFF_LIMIT * np.sqrt(counts)
        )
        is_held = np.where(counts > 0, is_held, (geometry.lower == geometry.upper).all(axis=0))
        if not is_held[n:].any() or is_held[:n].all():
            return np.asarray(is_held[:n])
        moves = np.zeros(n, dtype=bool)
        for rows in geometry.rows[:: -(-len(geometry.rows) // _MOST_KINDS)]:
            freedom = scipy.linalg.null_space(rows[is_held[n:]][:, ~is_held[:n]], rcond=1e-9)
            moves[~is_held[:n]] |= np.abs(freedom).max(axis=1, initial=0) > 1e-8
        return ~moves


def far_outside(geometry: Geometry, far: Mask) -> InfeasibleError:
    return InfeasibleError(
        f"X is far outside its constraints in {named(far, geometry.situations.labels)}; correct "
        "or drop what is named, and mind that A x >= b"
    )
