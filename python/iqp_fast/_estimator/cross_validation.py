"""The folds of `cross_validate`, and what it returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, listing
from iqp_fast._common.hints import Labelled
from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._estimator.parameter_table import ParameterTable
from iqp_fast._input import options

SHOWN_ROWS = 12
# With four folds, chance alone takes a spread this far above its standard error once in 10⁵ times.
_FAR_ABOVE = 3
_ROUNDING = 1e-9


def shortened(rows: list[str], count: int) -> list[str]:
    """Return the first of a table's `count` rows."""
    return rows[:SHOWN_ROWS] + ([f"  and {count - SHOWN_ROWS} more"] if count > SHOWN_ROWS else [])


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """How well a model predicts blocks of time that it was not fitted to. It prints as a table.

    Errors are root mean squares of observed less predicted, over every cell that is not missing.

    Attributes
    ----------
    folds : int
        The number of blocks.
    score, mean_score : float
        The held-out error of the model, and that of the mean of the other blocks' decisions.
    variables : list of str
        The names of what was observed.
    errors, mean_errors : array
        The same two errors, for each of those.
    parameters : list of str
        The labels of the rows of `to_frame`.
    values : array
        Those parameters, with a row for each refit.
    spreads : array
        Their spread across the refits, scaled as a jackknife's. So it is about the standard error,
        if the model holds at all times.
    standard_errors : array
        Those of the fit to all decisions, or NaN.
    notes : list of str
        Signs that the model does not hold at all times.

    Examples
    --------
    >>> prices = np.random.default_rng(0).uniform(0, 8, (80, 1))
    >>> X = (10 - prices) / 2 + np.random.default_rng(1).normal(0, 0.1, (80, 1))
    >>> held_out = iqp_fast.fit(X=X, offsets=prices).cross_validate(4)
    >>> round(held_out.score, 1), round(held_out.mean_score, 1)
    (0.1, 1.2)
    """

    folds: int
    score: float
    mean_score: float
    variables: list[str]
    errors: Labelled
    mean_errors: Labelled
    parameters: list[str]
    values: Array
    spreads: Array
    standard_errors: Array
    notes: list[str]

    def __repr__(self) -> str:
        def rows(names: list[str], *columns: Labelled) -> list[str]:
            first = zip(names[:SHOWN_ROWS], *map(np.asarray, columns), strict=False)
            lines = [f"  {name[:27]:<28}{a:>14.4g}{b:>16.4g}" for name, a, b in first]
            return shortened(lines, len(names))

        return "\n".join(
            [
                f"iqp_fast cross-validation: held-out error {self.score:.4g} in {self.folds} "
                f"folds, where the mean decision has {self.mean_score:.4g}",
                *(f"  note         {note}" for note in self.notes),
                f"  {'variable':<28}{'held-out error':>14}{'mean decision':>16}",
                *rows(self.variables, self.errors, self.mean_errors),
                f"  {'parameter':<28}{'spread':>14}{'standard error':>16}",
                *rows(self.parameters, self.spreads, self.standard_errors),
            ]
        )


def _checked_split(number: int, pair: Any, is_usable: Mask) -> tuple[Indices, Indices]:
    try:
        kept, held = (np.arange(len(is_usable))[np.asarray(part)] for part in pair)
    except (TypeError, ValueError, IndexError) as error:
        raise IqpError(
            f"split {number} of folds is no pair of positions among {len(is_usable)} decisions; "
            "pass the training and the test positions"
        ) from error
    kept, held = (np.sort(part[is_usable[part]]) for part in (kept, held))
    if not (kept.size and held.size) or np.isin(held, kept).any():
        raise IqpError(
            f"split {number} of folds has a side without observed decisions, or a decision on "
            "both; choose other folds"
        )
    return kept, held


def checked_splits(folds: Any, is_usable: Mask, order: Indices) -> list[tuple[Indices, Indices]]:
    """Return the positions to fit and to predict, for each fold. `order` is that of time."""
    if isinstance(folds, str) or not (hasattr(folds, "split") or isinstance(folds, Iterable)):
        usable, count = order[is_usable[order]], options.whole("folds", folds, 2)
        if count > len(usable):
            raise IqpError(
                f"folds is {count}, but there are only {len(usable)} decisions; pass fewer"
            )
        return [(np.setdiff1d(usable, held), held) for held in np.array_split(usable, count)]
    try:
        if hasattr(folds, "split"):
            folds = ([order[part] for part in pair] for pair in folds.split(is_usable[:, None]))
        pairs = list(folds)
    except (TypeError, ValueError) as error:
        raise IqpError(
            f"folds cannot split the decisions ({error}); pass the pairs that its split returns"
        ) from error
    if not pairs:
        raise IqpError("folds has no splits; pass a number, or a scikit-learn splitter")
    return [_checked_split(k + 1, pair, is_usable) for k, pair in enumerate(pairs)]


def jackknife_spreads(values: Array, kept_shares: Array) -> Array:
    return np.asarray(values.std(axis=0) / np.sqrt(np.mean(1 / kept_shares - 1)))


def unstable_notes(table: ParameterTable, spreads: Array) -> list[str]:
    allowed = _FAR_ABOVE * table.errors + _ROUNDING * np.abs(table.values)
    is_judged = table.is_identified & (table.errors > 0)
    if not (unstable := np.flatnonzero((spreads > allowed) & is_judged)).size:
        return []
    names = listing((table.labels[j] for j in unstable), len(unstable))
    return [
        f"the spread across folds is far above the standard errors for {names}; the model changes "
        "with time, or lacks something, so its errors and bands are too narrow"
    ]
