"""Each variable's and feature's mean and standard deviation, which free a fit of units."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import TINY, Array
from iqp_fast._input.fit_data import ROW_PARTS, FitProblem, Situations, SparseRows, cell_weights

# This share of the values at each end is winsorised, so that outliers do not set the standard
# deviation. With at least _LEAST_FOR_TAIL values, that is one or more.
_TAIL, _LEAST_FOR_TAIL = 0.025, 10
# The decision loss widens a standard deviation until no value is more than this many away.
_MOST_DEVIATIONS = 4
# A standard deviation this far below the variable's size is rounding, or a solver's error.
_ROUNDING, _SOLVER_ERROR = 1e-10, 1e-7
# The decision loss would weigh a looser solver's error like any other variable's movement.
_LOOSE_SOLVER_ERROR = 1e-5
# This share of a value stands in for its standard deviation where constraints pin it.
_PINNED_SHARE = 0.01
# With so many values off its bounds, a variable's noise has more of its own scale than of others'.
_FEW_VALUES = 10
# Standard deviations that differ by more than this factor are taken to be in different units.
_MIXED_UNITS = 100


def _moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean and standard deviation of each column, where the weights of NaN are zero."""
    values, total = np.nan_to_num(values), weights.sum(axis=0).clip(TINY)
    mean = (weights * values).sum(axis=0) / total
    std = np.sqrt((weights * (values - mean) ** 2).sum(axis=0) / total)
    return mean, std * (std > _ROUNDING * np.abs(mean))


def _winsorizer(values: Array, weights: Array) -> Callable[[int], Array]:
    """Sort once, and return what clips each column, if long enough, by at least so many values."""
    order = np.argsort(values, axis=0)
    counts, total = np.take_along_axis(weights, order, 0).cumsum(axis=0), weights.sum(axis=0)
    present, columns = np.count_nonzero(weights, axis=0), np.arange(values.shape[1])

    def winsorized(least: int) -> Array:
        clipped = (present // _LEAST_FOR_TAIL).clip(max=least)
        tail = total * np.maximum(_TAIL, clipped * 1.001 / present.clip(1))
        ends = (counts > tail).argmax(axis=0), (counts >= total - tail).argmax(axis=0)
        return np.asarray(values.clip(*(values[order[end, columns], columns] for end in ends)))

    return winsorized


def _first_positive(*candidates: Array) -> Array:
    found = np.ones_like(candidates[0])
    for candidate in reversed(candidates):
        found = np.where(np.isfinite(candidate) & (candidate > 0), candidate, found)
    return found


def _implied_by_rows(situations: Situations, std: Array) -> Array:
    """Return how far each variable must move to matter in a row as others do; zero if in none."""
    shares = np.zeros(len(std))
    for part in (situations.parts[name] for name in ROW_PARTS if name in situations.parts):
        rows: Any
        columns: Any
        if isinstance(part, SparseRows):
            entries = part.matrix.tocoo()
            places = entries.row % part.shape[1], entries.col
            mean = scipy.sparse.coo_array(
                (np.abs(entries.data) / len(part), places), part.shape[1:]
            )
            mean.sum_duplicates()
            rows, columns, sizes = mean.row, mean.col, mean.data
        else:
            rows, columns = np.nonzero(mean := np.abs(part).mean(axis=0))
            sizes = mean[rows, columns]
        terms = sizes * std[columns]
        typical = (np.bincount(rows, terms) / np.bincount(rows, terms > 0).clip(1))[rows]
        np.maximum.at(shares, columns[typical > 0], sizes[typical > 0] / typical[typical > 0])
    return np.asarray((shares > 0) / shares.clip(TINY))


def _implied_by_costs(sizes: Array, prices: Array) -> Array:
    """Return how large each variable must be to cost as others do; not finite without a price."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt(np.mean((sizes * prices) ** 2)) / prices)


class ColumnStatistics:
    """With `keeps_extremes`, `std` is wide enough for a variable's rare values, as a peaker's."""

    def __init__(
        self,
        X: Array,
        situations: Situations,
        sample_weight: Array | None,
        *,
        keeps_extremes: bool = True,
    ) -> None:
        parts, count = situations.parts, len(X)
        weights = np.ones((count, 1)) if sample_weight is None else sample_weight[:, None]
        self.cell_weights = cell_weights(X, sample_weight)

        def of_part(name: str, width: int) -> tuple[Array, Array]:
            table = parts.get(name, np.zeros((1, width)))
            return _moments(np.broadcast_to(table, (count, table.shape[1])), weights)

        self.offset_mean, offset_std = of_part("offsets", X.shape[1])
        self.feature_mean, feature_std = of_part("features", 0)
        self.feature_std = _first_positive(feature_std, np.abs(self.feature_mean))

        winsorized = _winsorizer(X, self.cell_weights)
        self.mean, robust = _moments(winsorized(1), self.cell_weights)
        observed = robust + (robust == 0) * _moments(X, self.cell_weights)[1]
        self.robust_std, negligible = observed, _SOLVER_ERROR
        if keeps_extremes:
            negligible = _LOOSE_SOLVER_ERROR
            # Two outliers in a short column must not mask each other.
            self.robust_std = _moments(winsorized(2), self.cell_weights)[1]
            deviations = np.where(self.cell_weights > 0, np.abs(X - self.mean), 0)
            observed = np.maximum(observed, deviations.max(axis=0) / _MOST_DEVIATIONS)
        sizes = observed + np.abs(self.mean)
        # The size beside which a variable is only a solver's error, if there is one.
        beside = _PINNED_SHARE * _implied_by_rows(situations, sizes) * (count > 1)
        is_error = sizes < _SOLVER_ERROR * beside
        # A variable that never moves takes its size from whatever else has its units.
        by_rows = _implied_by_rows(situations, observed * ~is_error)
        by_bounds = [
            np.abs(parts.get(name, np.zeros((1, len(sizes))))).mean(axis=0) for name in ("ub", "lb")
        ]
        is_zero = np.maximum(observed, np.abs(self.mean)) < negligible * by_rows
        self.reference_sizes = np.maximum(by_rows * is_zero, beside * is_error)
        is_zero |= is_error
        # A bound alone says nothing, as it may be a large number that stands for none.
        by_prices = _implied_by_costs(sizes, np.hypot(self.offset_mean, offset_std))
        agreed = np.minimum(np.maximum(*by_bounds), by_prices)
        is_zero |= np.isfinite(by_prices + np.maximum(*by_bounds)) & (
            sizes < _SOLVER_ERROR * agreed
        )
        self.std = _first_positive(
            observed * ~is_zero,
            by_rows,
            np.abs(self.mean) * ~is_zero,
            beside * is_error / _PINNED_SHARE,
            *by_bounds,
            _implied_by_costs(observed, offset_std),
            np.abs(self.mean),
        )
        self._by_rows = by_rows
        self._ends = X, parts.get("lb", -np.inf), parts.get("ub", np.inf)
        # What one standard deviation costs at a typical change in the offsets; zero without any.
        self.offset_scale = float(np.sqrt(np.mean((self.std * offset_std) ** 2)))

    def noise_units(self) -> Array:
        """Return, in standard deviations, the units in which the variables' noise may be alike.

        The few values of a variable that seldom leaves its bounds say little of its scale. It leans
        on that of the variables which share its rows.
        """
        X, lower, upper = self._ends
        counts = np.count_nonzero((self.cell_weights > 0) & (lower != X) & (upper != X), axis=0)
        return np.asarray((self._by_rows / self.std).clip(1) ** np.exp(-counts / _FEW_VALUES))

    @property
    def has_mixed_units(self) -> bool:
        return bool(self.std.max() > _MIXED_UNITS * self.std.min())

    def regressors(self, situations: Situations) -> Array:
        """Return a row for each decision: one, and then its standardised features."""
        features, count = situations.parts.get("features", np.empty((1, 0))), situations.count
        features = (features - self.feature_mean) / self.feature_std
        return np.column_stack(
            [np.ones(count), np.broadcast_to(features, (count, features.shape[1]))]
        )


_known: weakref.WeakKeyDictionary[FitProblem, ColumnStatistics] = weakref.WeakKeyDictionary()


def statistics_of(problem: FitProblem) -> ColumnStatistics:
    """Return the problem's statistics, which take a sort and so are computed once."""
    if problem not in _known:
        _known[problem] = ColumnStatistics(
            problem.X,
            problem.situations,
            problem.sample_weight,
            keeps_extremes=not problem.is_convex,
        )
    return _known[problem]
