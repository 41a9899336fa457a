"""Each variable's and feature's own centre and spread, which make a fit independent of units."""

import weakref

import numpy as np

from iqp_fast._base.linalg import Array
from iqp_fast._base.observations import ROW_PARTS, FitProblem, Situations, cell_weights

# This share of the values at each end is pulled in, so that gross ones do not set the spread.
# From so many values on, that is at least one.
_TAIL, _LEAST_FOR_TAIL = 0.025, 10
# A spread this far below the variable's size is rounding, or a solver's dust.
_ROUNDING, _DUST = 1e-10, 1e-7
# This share of a value stands in for its spread where constraints pin it.
_PINNED_SHARE = 0.01


def _moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of each column, where the weights of NaN are zero."""
    values, total = np.nan_to_num(values), weights.sum(axis=0).clip(1e-300)
    mean = (weights * values).sum(axis=0) / total
    spread = np.sqrt((weights * (values - mean) ** 2).sum(axis=0) / total)
    return mean, spread * (spread > _ROUNDING * np.abs(mean))


def _winsorized(values: Array, weights: Array) -> Array:
    order = np.argsort(values, axis=0)
    counts, total = np.take_along_axis(weights, order, 0).cumsum(axis=0), weights.sum(axis=0)
    present = np.count_nonzero(weights, axis=0)
    tail = total * np.maximum(_TAIL, (present >= _LEAST_FOR_TAIL) * 1.001 / present.clip(1))
    columns = np.arange(values.shape[1])
    ends = (counts > tail).argmax(axis=0), (counts >= total - tail).argmax(axis=0)
    return np.asarray(values.clip(*(values[order[end, columns], columns] for end in ends)))


def _first_positive(*candidates: Array) -> Array:
    found = np.ones_like(candidates[0])
    for candidate in reversed(candidates):
        found = np.where(np.isfinite(candidate) & (candidate > 0), candidate, found)
    return found


def _implied_by_rows(situations: Situations, spread: Array) -> Array:
    """How far each variable must move to matter in a row as the others do; zero if in none."""
    parts = [
        np.abs(situations.parts[name]).mean(axis=0)
        for name in ROW_PARTS
        if name in situations.parts
    ]
    rows = np.concatenate([np.zeros((1, len(spread))), *parts])
    terms = rows * spread
    typical = terms.sum(axis=1) / np.count_nonzero(terms, axis=1).clip(1)
    shares = (rows[typical > 0] / typical[typical > 0, None]).max(axis=0, initial=0)
    return np.asarray((shares > 0) / shares.clip(1e-300))


class Spreads:
    def __init__(self, X: Array, situations: Situations, sample_weight: Array | None) -> None:
        parts, count = situations.parts, len(X)
        weights = np.ones((count, 1)) if sample_weight is None else sample_weight[:, None]
        self.cell_weights = cell_weights(X, sample_weight)

        def of_part(name: str, width: int) -> tuple[Array, Array]:
            table = parts.get(name, np.zeros((1, width)))
            return _moments(np.broadcast_to(table, (count, table.shape[1])), weights)

        self.offset_mean, offset_spread = of_part("offsets", X.shape[1])
        self.feature_mean, feature_spread = of_part("features", 0)
        self.feature_spread = _first_positive(feature_spread, np.abs(self.feature_mean))

        self.mean, robust = _moments(_winsorized(X, self.cell_weights), self.cell_weights)
        own = robust + (robust == 0) * _moments(X, self.cell_weights)[1]
        # A variable that never moves takes its size from whatever else has its units.
        by_rows = _implied_by_rows(situations, own)
        is_dust = np.maximum(own, np.abs(self.mean)) < _DUST * by_rows
        # What a variable is dust beside, if it is. The others in its rows may never move either.
        sizes = own + np.abs(self.mean)
        beside = _PINNED_SHARE * _implied_by_rows(situations, sizes) * (count > 1)
        self.dust_sizes = np.maximum(by_rows * is_dust, beside * (sizes < _DUST * beside))
        bounds = (
            np.abs(parts.get(name, np.zeros((1, len(own))))).mean(axis=0) for name in ("ub", "lb")
        )
        forces = own * offset_spread
        with np.errstate(divide="ignore", invalid="ignore"):
            by_offsets = np.sqrt(np.mean(forces**2)) / offset_spread
        self.spread = _first_positive(
            own * ~is_dust, by_rows, np.abs(self.mean), *bounds, by_offsets
        )
        # The money that a typical change in the offsets makes of one spread; zero without any.
        self.offset_money = float(np.sqrt(np.mean((self.spread * offset_spread) ** 2)))

    def regressors(self, situations: Situations) -> Array:
        """A row for each decision: one, and then its standardised features."""
        features, count = situations.parts.get("features", np.empty((1, 0))), situations.count
        features = (features - self.feature_mean) / self.feature_spread
        return np.column_stack(
            [np.ones(count), np.broadcast_to(features, (count, features.shape[1]))]
        )


_known: weakref.WeakKeyDictionary[FitProblem, Spreads] = weakref.WeakKeyDictionary()


def spreads_of(problem: FitProblem) -> Spreads:
    """Computed once for each problem, as that takes a sort."""
    if problem not in _known:
        _known[problem] = Spreads(problem.X, problem.situations, problem.sample_weight)
    return _known[problem]
