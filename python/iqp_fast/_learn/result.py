"""The base of `FitResult` and `CalibrationResult`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from iqp_fast._base.answer import STATUS_MEANINGS
from iqp_fast._base.errors import IqpError
from iqp_fast._base.hints import Labelled
from iqp_fast._base.linalg import Array, rms
from iqp_fast._base.observations import Report, cell_weights
from iqp_fast._export.fit_plot import plot_fit
from iqp_fast._learn.run import Observed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_ROWS = 12


def decision_residuals(X: Array, fitted: Array) -> Array:
    errors = np.square(X - fitted)
    with np.errstate(invalid="ignore"):  # a decision with no cell has no residual
        return np.asarray(
            np.sqrt(np.nansum(errors, axis=1) / np.count_nonzero(~np.isnan(errors), axis=1))
        )


def share_explained(unexplained: float, whole: float) -> str:
    return f"{max(1 - unexplained / whole, -9.99):.0%}" if whole > 0 else ""


def shortened(rows: Sequence[str], count: int) -> list[str]:
    """The first of `count` rows of a table."""
    return [*rows[:SHOWN_ROWS], *[f"  and {count - SHOWN_ROWS} more"] * (count > SHOWN_ROWS)]


@dataclass(eq=False, repr=False, kw_only=True)
class LearnedResult(Report, ABC):
    _kind: ClassVar[str]

    @property
    @abstractmethod
    def _observed(self) -> Observed: ...

    @abstractmethod
    def _fitted_values(self) -> Array:
        """The predictions of X."""

    @abstractmethod
    def _table(self, unexplained: Array, whole: Array) -> list[str]:
        """The lines that `print` adds, given the sums of `_squares`."""

    @property
    def message(self) -> str:
        local_optimum = "a local optimum of the decision loss; another may be better"
        return local_optimum if self.success else STATUS_MEANINGS[self.status]

    @property
    def outliers(self) -> list[tuple[Any, Any]]:
        return self._observed.labels.cells(self._outliers)

    @property
    def residuals(self) -> Labelled:
        found = decision_residuals(self._observed.X, self._fitted_values())
        return self._observed.labels.vector("decisions", found)

    def _cell_weights(self) -> Array:
        return cell_weights(self._observed.X, self._observed.sample_weight, self._outliers)

    def _mean(self) -> Array:
        weights = self._cell_weights()
        sums = (weights * np.nan_to_num(self._observed.X)).sum(axis=0)
        return np.asarray(sums / weights.sum(axis=0).clip(1e-300))

    def _squares(self, predicted: Array, chosen: slice = slice(None)) -> tuple[Array, Array]:
        """Sum each variable's squares over some decisions: about these, and about its mean."""
        X, weights = np.nan_to_num(self._observed.X[chosen]), self._cell_weights()[chosen]
        unexplained, whole = (
            ((X - it) ** 2 * weights).sum(axis=0) for it in (predicted, self._mean())
        )
        return unexplained, whole

    def plot(self) -> "Figure":
        """A matplotlib figure: observed against predicted, and each decision's residual."""
        data, residuals = self._observed, np.asarray(self.residuals)
        return plot_fit(data.X, self._fitted_values(), residuals, rms(self._noises), data.labels)

    def __repr__(self) -> str:
        data = self._observed
        origin = "estimated" if data.noise is None else "stated"
        return "\n".join(
            [
                f"iqp_fast {self._kind}: {self.status} ({self.message})",
                f"  data         {len(data.X)} decisions of {data.X.shape[1]} variables",
                f"  noise        {rms(self._noises):.3g} ({origin})",
                f"  iterations   {self.iterations}, in {self.timings['total']:.3g} s",
                *(f"  note         {note}" for note in self.notes),
            ]
        )

    def __str__(self) -> str:
        if not self.success:
            return repr(self)
        try:
            sums = self._squares(self._fitted_values())
        except IqpError:
            sums = (np.zeros(len(self._noises)),) * 2
        return "\n".join([repr(self), *self._table(*sums)])
