"""What the observed decisions say about their limits, before and beside any model."""

import numpy as np

from iqp_fast._common.linalg import TINY, Array, Mask
from iqp_fast._estimator.outside import FAR_SHARE, refuse_if_mostly_outside
from iqp_fast._fit.feasible_sets import Geometry
from iqp_fast._fit.row_space import outside_row_space
from iqp_fast._input.fit_data import FitProblem
from iqp_fast._input.spreads import spreads_of

# In standard deviations: where one decision is off a limit, and where their mean is.
_OFF_LIMIT, _MEAN_OFF_LIMIT = 4.5, 3.5
_MOST_KINDS, _TRIALS, _LEAST_MOVE = 20, 3, 1e-7
_ROUNDING = 1e-10
OUTSIDE = (
    "X is far outside its constraints in {}; correct or drop what is named, and mind that A x >= b"
)


class ObservedLimits:
    """In spreads. A limit's value is NaN where one of its variables is missing."""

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

    def _noise_on_limits(self, noise: Array) -> Array:
        return self._geometry.sizes(np.broadcast_to(noise / self._spread, self._points.shape))

    def refuse_if_mostly_outside(self) -> None:
        geometry, problem = self._geometry, self._problem
        # A row may hold nothing but a solver's rounding error, which is then its spread too.
        rounding = _ROUNDING * np.abs(self._points * self._spread).max() / self._spread
        sizes = geometry.sizes(np.abs(self._points) + rounding / FAR_SHARE)
        noise = 0.0 if problem.noise is None else self._noise_on_limits(problem.noise)
        limits = geometry.lower, geometry.upper
        refuse_if_mostly_outside(self._values, *limits, sizes, noise, problem.labels, OUTSIDE)

    def unidentified(self, noise: Array) -> Mask:
        """Find the variables that have no freedom beside the limits which always hold."""
        geometry, n = self._geometry, len(self._spread)
        width = np.maximum(self._noise_on_limits(noise), self._problem.active_tol + TINY)
        is_range = geometry.lower < geometry.upper
        counts = np.count_nonzero(~np.isnan(self._values) & is_range, axis=0)
        is_held = np.asarray(~is_range.any(axis=0))
        for depths in self._values - geometry.lower, geometry.upper - self._values:
            scores = np.nan_to_num(np.where(is_range, depths / width, 0), posinf=1e9)
            is_near = scores.sum(axis=0) <= _MEAN_OFF_LIMIT * np.sqrt(counts)
            is_held |= is_near & (scores.max(axis=0) <= _OFF_LIMIT) & (counts > 0)
        if not is_held[n:].any() or is_held[:n].all():
            return np.asarray(is_held[:n])
        # A variable is free if some part of a random move is left to it.
        moves, free = np.zeros(n, dtype=bool), np.flatnonzero(~is_held[:n])
        trials = np.random.default_rng(0).standard_normal((_TRIALS, len(free)))
        for kind in range(0, geometry.kinds, -(-geometry.kinds // _MOST_KINDS)):
            rows = geometry.rows_of(kind)[np.flatnonzero(is_held[n:])][:, free]
            moves[free] |= np.abs(outside_row_space(rows, trials)).max(axis=0) > _LEAST_MOVE
        return ~moves
