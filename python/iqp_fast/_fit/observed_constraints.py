"""What the observed decisions say about their limits, before and beside any model."""

import numpy as np

from iqp_fast._common.errors import InfeasibleError
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import TINY, Array, Mask
from iqp_fast._estimator.outcomes import named
from iqp_fast._fit.feasible_sets import Geometry
from iqp_fast._fit.row_space import outside_row_space
from iqp_fast._input.fit_data import FitProblem
from iqp_fast._input.spreads import spreads_of

# A decision is never far outside unless it is beyond this many spreads, this share of its own size,
# and this many times the stated noise.
FAR_IN_SPREADS, FAR_SHARE, FAR_IN_NOISE = 3, 0.1, 10
_BY_CHANCE = 0.02  # the share of decisions that may seem far through noise
# Noise carries at most half of the decisions across one limit.
_ONE_SIDED_SHARE, _LEAST_FOR_SHARE, _NOTABLE_SPREADS = 0.8, 20, 0.2
# In standard deviations: where one decision is off a limit, and where their mean is.
_OFF_LIMIT, _MEAN_OFF_LIMIT = 4.5, 3.5
_MOST_KINDS, _TRIALS, _LEAST_MOVE = 20, 3, 1e-7
_ROUNDING = 1e-10
OUTSIDE = (
    "X is far outside its constraints in {}; correct or drop what is named, and mind that A x >= b"
)


def refuse_if_mostly_outside(
    values: Array,
    lower: Array,
    upper: Array,
    sizes: Array,
    noise: Array | float,
    labels: Labels,
    message: str,
) -> None:
    """Refuse decisions of which most are far outside their limits, and name them in `message`.

    All is in spreads, with a row for each decision. `sizes` are those of the values' terms.
    """
    from scipy.special import stdtrit  # slow to import, and `solve` does not need it

    far, least = np.zeros(len(values), dtype=bool), float(FAR_IN_SPREADS)
    if len(values) > 1:  # noise alone carries one of many values far, the more so by a rough spread
        least = max(least, -stdtrit(len(values) - 1, _BY_CHANCE / values.shape[1]))
    for beyond in lower - values, values - upper:
        is_large = beyond > np.maximum(FAR_SHARE * sizes, FAR_IN_NOISE * noise)
        far |= (is_large & (beyond > least)).any(axis=1)
        if len(far) >= _LEAST_FOR_SHARE:
            across = is_large & (beyond > _NOTABLE_SPREADS)
            far |= across[:, across.mean(axis=0) > _ONE_SIDED_SHARE].any(axis=1)
    if far.mean() > 0.5:
        raise InfeasibleError(message.format(named(far, labels)))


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
