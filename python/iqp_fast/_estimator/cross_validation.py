"""What `cross_validate` returns."""

from dataclasses import dataclass

import numpy as np

from iqp_fast._common.errors import listing
from iqp_fast._common.hints import Labelled
from iqp_fast._common.linalg import Array
from iqp_fast._estimator.parameter_table import ParameterTable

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

    Errors are root mean squares of observed less predicted, without missing cells and outliers.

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


def jackknife_spreads(values: Array) -> Array:
    return np.asarray(np.sqrt(len(values) - 1) * values.std(axis=0))


def unstable_notes(table: ParameterTable, spreads: Array) -> list[str]:
    allowed = _FAR_ABOVE * table.errors + _ROUNDING * np.abs(table.values)
    if not (unstable := np.flatnonzero((spreads > allowed) & (table.errors > 0))).size:
        return []
    names = listing((table.labels[j] for j in unstable), len(unstable))
    return [
        f"the spread across folds is far above the standard errors for {names}; the model changes "
        "with time, or lacks something, so its errors and bands are too narrow"
    ]
