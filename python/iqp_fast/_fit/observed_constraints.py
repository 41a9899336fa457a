"""Which constraints the observed decisions reach or violate, without any model."""

import numpy as np

from iqp_fast._common.linalg import TINY, Array, Mask
from iqp_fast._estimator.refusals import FAR_SHARE, refuse_if_mostly_outside
from iqp_fast._forward.feasible_sets import FeasibleSets
from iqp_fast._forward.row_space import outside_row_space
from iqp_fast._input.fit_data import FitProblem
from iqp_fast._input.statistics import statistics_of

# In standard deviations: from where one decision is off a bound, and from where their mean is.
_OFF_BOUND, _MEAN_OFF_BOUND = 4.5, 3.5
_MOST_KINDS, _TRIALS, _LEAST_MOVE = 20, 3, 1e-7
_ROUNDING = 1e-10
OUTSIDE = (
    "X is far outside its constraints in {}; correct or drop what is named, and mind that A x >= b"
)


class ObservedConstraints:
    """The constraints' standardised values, which are NaN where a variable is missing."""

    def __init__(self, problem: FitProblem, outliers: Mask | None = None) -> None:
        self._problem = problem
        statistics = statistics_of(problem)
        self._std, self._feasible = statistics.std, FeasibleSets(problem.situations, statistics.std)
        is_missing = (statistics.cell_weights == 0) | (False if outliers is None else outliers)
        self._points = np.where(is_missing, 0, problem.X) / statistics.std
        self._values = self._feasible.values(self._points)
        self._values[self._feasible.sizes(is_missing * 1.0) > 0] = np.nan

    def _noise_on_rows(self, noise: Array) -> Array:
        return self._feasible.sizes(np.broadcast_to(noise / self._std, self._points.shape))

    def refuse_if_mostly_outside(self) -> None:
        sets, problem = self._feasible, self._problem
        # A row may hold nothing but a solver's rounding error, which is then its variation too.
        rounding = _ROUNDING * np.abs(self._points * self._std).max() / self._std
        sizes = sets.sizes(np.abs(self._points) + rounding / FAR_SHARE)
        noise = 0.0 if problem.noise is None else self._noise_on_rows(problem.noise)
        bounds = sets.lower, sets.upper
        refuse_if_mostly_outside(self._values, *bounds, sizes, noise, problem.labels, OUTSIDE)

    def unidentified(self, noise: Array) -> Mask:
        """Find the variables that have no freedom beside the constraints which always hold."""
        sets, n = self._feasible, len(self._std)
        width = np.maximum(self._noise_on_rows(noise), self._problem.active_tol + TINY)
        is_range = sets.lower < sets.upper
        counts = np.count_nonzero(~np.isnan(self._values) & is_range, axis=0)
        is_held = np.asarray(~is_range.any(axis=0))
        for depths in self._values - sets.lower, sets.upper - self._values:
            scores = np.nan_to_num(np.where(is_range, depths / width, 0), posinf=1e9)
            is_near = scores.sum(axis=0) <= _MEAN_OFF_BOUND * np.sqrt(counts)
            is_held |= is_near & (scores.max(axis=0) <= _OFF_BOUND) & (counts > 0)
        if not is_held[n:].any() or is_held[:n].all():
            return np.asarray(is_held[:n])
        # A variable is free if some part of a random move is left to it.
        moves, free = np.zeros(n, dtype=bool), np.flatnonzero(~is_held[:n])
        trials = np.random.default_rng(0).standard_normal((_TRIALS, len(free)))
        for kind in range(0, sets.kinds, -(-sets.kinds // _MOST_KINDS)):
            rows = sets.rows_of(kind)[np.flatnonzero(is_held[n:])][:, free]
            moves[free] |= np.abs(outside_row_space(rows, trials)).max(axis=0) > _LEAST_MOVE
        return ~moves
