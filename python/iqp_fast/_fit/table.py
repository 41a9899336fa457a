"""A fit's parameters in rows, for `to_frame` and for printing."""

from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._estimator.cross_validation import SHOWN_ROWS, shortened
from iqp_fast._estimator.parameter_table import ParameterTable, legend, shown_error
from iqp_fast._estimator.result import share_explained
from iqp_fast._fit.decision_loss import EntryErrors, Parts
from iqp_fast._fit.null_directions import NullDirections
from iqp_fast._fit.records import FitRecord


class FitTable:
    """It has a row for some entries of G, and for all of c and F."""

    def __init__(
        self,
        record: FitRecord,
        model: Parts,
        errors: EntryErrors | None,
        entries: tuple[Indices, Indices] | None = None,
    ) -> None:
        """By default, take the entries of G's upper triangle that have a value or an error."""
        self._record, self._model, self._errors = record, model, errors
        shown = abs(model[0]) + (errors.standard[0] if errors else 0)
        self._entries: Any = entries or scipy.sparse.triu(shown, format="csr").nonzero()

    def values_of(self, model: Parts) -> Array:
        G, c, F = model
        return np.concatenate([G[self._entries] if len(self._entries[0]) else [], c, F.ravel()])

    def _standard_errors(self) -> Array:
        if self._errors is None or self._record.data.is_convex:
            return np.nan * self.values_of(self._model)
        return self.values_of(self._errors.standard)

    def _is_identified(self, null: NullDirections) -> Mask:
        (rows, columns), is_open = self._entries, self._record.unidentified | null.has_free_scale
        of_c, of_F = null.open_entries()
        found = np.r_[
            is_open[rows] | is_open[columns], is_open | of_c, (is_open[:, None] | of_F).ravel()
        ]
        if self._errors is not None:
            # An entry without an error is one that the user has fixed.
            found |= self.values_of(self._errors.unidentified) != 0
            found &= self.values_of(self._errors.standard) > 0
        return np.asarray(~found)

    def parameters(self, null: NullDirections) -> ParameterTable:
        (n, count), (rows, columns) = self._model[2].shape, self._entries
        labels = self._record.data.labels
        names, features = labels.texts("x", n), labels.texts("features", count)
        return ParameterTable(
            [
                *(f"G[{names[i]}, {names[j]}]" for i, j in zip(rows, columns, strict=True)),
                *(f"c[{it}]" for it in names),
                *(f"F[{it}, {by}]" for it in names for by in features),
            ],
            self.values_of(self._model),
            self._standard_errors(),
            self._is_identified(null),
            np.r_[np.where(rows == columns, 0, -np.inf), np.full(n + n * count, -np.inf)],
        )

    def lines(self, null: NullDirections, unexplained: Array, whole: Array) -> list[str]:
        """Return a line for each of the first variables. The entries must be G's diagonal."""
        n, rows = len(whole), []
        shown = np.arange(2 * n).reshape(2, n)[:, :SHOWN_ROWS]
        values, errors = self.values_of(self._model)[shown], self._standard_errors()[shown]
        is_known = self._is_identified(null)[shown]
        for j in range(min(n, SHOWN_ROWS)):
            row = f"  {self._record.data.labels.name('x', j)[:15]:<16}"
            for k in 0, 1:
                row += f"{values[k, j]:>12.4g}{shown_error(errors[k, j], is_known[k, j]):>10}"
            rows.append(f"{row}{share_explained(unexplained[j], whole[j]):>11}".rstrip())
        head = f"  {'variable':<16}{'curvature':>12}{'±':>10}{'cost':>12}{'±':>10}{'explained':>11}"
        return [head, *shortened(rows, n), *legend(is_known)]
