"""A fit's decisions in the situations of a table, and their distance from those that were taken."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._common.linalg import Array, rms
from iqp_fast._estimator.result import decision_residuals
from iqp_fast._files.auxiliary import Constraints
from iqp_fast._files.fits.situations import (
    GAP,
    Defaults,
    Parts,
    SituationTable,
    Tables,
    as_arguments,
    read_situations,
)
from iqp_fast._files.tables.variables import Variables
from iqp_fast._fit.prediction import optima
from iqp_fast._fit.result import FitResult, objective_of
from iqp_fast._input.fit_data import ROW_PARTS, Situations, stacked
from iqp_fast._input.situations import SituationReader


@dataclass(eq=False)
class Score:
    """Root mean squares of observed less predicted, without the missing cells."""

    decisions: list[str]
    score: float
    mean_score: float  # with the mean of the fitted decisions as the prediction
    residuals: Array  # by decision

    def __str__(self) -> str:
        return (
            f"error {self.score:.4g} on {len(self.decisions)} decisions, where the mean decision "
            f"has {self.mean_score:.4g}"
        )


def _constraints(parts: Parts, rows: Any) -> Constraints:
    sides = (parts.get(side, np.empty((1, 0))) for side in ("constraints.lb", "constraints.ub"))
    return Constraints(rows, next(sides), next(sides), parts["lb"], parts["ub"])


def _names(fit: FitResult, axis: str, count: int, stand_in: str) -> list[str]:
    labels = list(fit.internal.data.labels.axes.get(axis, ()))
    is_named = len(labels) == count and not any(isinstance(it, int | np.integer) for it in labels)
    return list(map(str, labels)) if is_named else [f"{stand_in}[{k}]" for k in range(count)]


def _rows(fit: FitResult) -> Any:
    rows = fit.internal.data.situations.parts.get("constraints", np.empty((1, 0, len(fit.c))))
    return scipy.sparse.csr_array(stacked(rows))


def defaults_of(fit: FitResult) -> Defaults:
    fitted, (n, features) = fit.internal.data.situations.parts, fit.internal.data.F0.shape
    if varied := [name for name in ROW_PARTS if len(fitted.get(name, ())) > 1]:
        raise IqpError(f"{varied[0]} differed between the fitted decisions; predict in Python")
    absent = {"lb": -np.inf, "ub": np.inf, "offsets": 0.0}
    parts = {name: np.full((1, n), value) for name, value in absent.items()}
    parts |= {name: it for name, it in fitted.items() if name not in (*ROW_PARTS, "features")}
    row_names = {
        axis: _names(fit, axis, fitted[axis].shape[1], sides[0].partition(".")[0])
        for axis, sides in ROW_PARTS.items()
        if axis in fitted
    }
    names, fixed = _names(fit, "x", n, "x"), _constraints(parts, _rows(fit)).fixed_values()
    implied = {names[j]: np.nan for j in np.flatnonzero(~np.isnan(fixed).any(axis=0))}
    variables = Variables(None if names == Variables(size=n).keys else names, n, implied)
    return Defaults(
        variables,
        _rows(fit),
        row_names,
        parts,
        _names(fit, "features", features, "feature"),
        fit.internal.maximize,
    )


def decisions_in(read: SituationTable, defaults: Defaults) -> Array:
    """Return X. A variable that the table leaves out has the value that its constraints fix."""
    names = defaults.names("x")
    X, found = read.columns(names), set(read.table.names)
    if absent := [j for j, name in enumerate(names) if name not in found]:
        parts = {name: part[:1] for name, part in defaults.parts.items()} | read.parts
        X[:, absent] = _constraints(parts, defaults.rows).fixed_values()[:, absent]
    return X


def usable(read: SituationTable, defaults: Defaults) -> SituationTable:
    read, variables = read.without(read.gaps(), GAP), set(defaults.names("x"))
    count = sum(name in variables for name in read.table.names)
    gaps = np.isnan(read.table.numbers[:, :count])
    if empty := [read.table.names[j] for j in np.flatnonzero(gaps.all(axis=0))]:
        warn(
            f"these columns are empty, which is missing and not zero: {listing(empty, len(empty))}"
        )
    return read.without(np.asarray(gaps.all(axis=1)), "has no values")


def _situations(fit: FitResult, parts: Parts, labels: list[str]) -> Situations:
    reader = SituationReader(fit.internal.data.situations, decision_names=labels)
    reader.note_count("the table", len(labels))
    return reader.read_keywords(as_arguments(parts, _rows(fit), None), len(fit.c))


def predicted(fit: FitResult, situations: Situations, count: int) -> Array:
    return np.broadcast_to(fit.predict(situations=situations), (count, len(fit.c)))


def scored(fit: FitResult, X: Array, parts: Parts, labels: list[str]) -> Score:
    found = optima(fit.internal, objective_of(fit), _situations(fit, parts, labels))
    is_observed = ~np.isnan(X)
    if not np.isfinite(X[is_observed]).all():
        raise IqpError(f"the decision {labels[np.isinf(X).any(axis=1).argmax()]!r:.60} is infinite")
    errors = (rms((X - prediction)[is_observed]) for prediction in (found, fit.internal.mean()))
    return Score(labels, next(errors), next(errors), decision_residuals(X, found))


def situations_in(
    fit: FitResult, defaults: Defaults, tables: Tables
) -> tuple[SituationTable, Situations]:
    read = read_situations(tables, defaults, with_decisions=False)
    if (gaps := read.gaps()).any():
        raise IqpError(
            f"the situation {read.named(gaps)} {GAP}; fill it in, with inf for no bound, or "
            "remove the row"
        )
    return read, _situations(fit, read.parts, read.labels())


def score_table(fit: FitResult, defaults: Defaults, tables: Tables) -> Score:
    read = usable(read_situations(tables, defaults, with_decisions=True), defaults)
    X = decisions_in(read, defaults)
    return scored(fit, X, read.parts, read.labels())
