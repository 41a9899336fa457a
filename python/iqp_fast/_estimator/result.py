"""The base of `FitResult` and `CalibrationResult`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra
from iqp_fast._common.hints import Labelled
from iqp_fast._common.linalg import TINY, Array, Indices, rms
from iqp_fast._estimator.core_call import Observed
from iqp_fast._estimator.cross_validation import CrossValidation, jackknife_spreads, unstable_notes
from iqp_fast._estimator.draws import EstimateAt
from iqp_fast._estimator.parameter_table import ParameterTable
from iqp_fast._estimator.plot import plot_fit
from iqp_fast._estimator.run import Progress
from iqp_fast._input import options
from iqp_fast._input.fit_data import Report, cell_weights
from iqp_fast._solve.answer import STATUS_MEANINGS

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def decision_residuals(X: Array, fitted: Array) -> Array:
    errors = np.square(X - fitted)
    with np.errstate(invalid="ignore"):  # a decision with no cell has no residual
        return np.asarray(
            np.sqrt(np.nansum(errors, axis=1) / np.count_nonzero(~np.isnan(errors), axis=1))
        )


def no_covariance(cause: str) -> IqpError:
    return IqpError(f"this result has no covariance to draw from: {cause}")


def share_explained(unexplained: float, whole: float) -> str:
    return f"{max(1 - unexplained / whole, -9.99):.0%}" if whole > 0 else ""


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

    @abstractmethod
    def _parameter_table(self) -> ParameterTable: ...

    @abstractmethod
    def _values_of(self, other: Self) -> Array:
        """Return another result's values for the rows of this one's table."""

    @abstractmethod
    def _refitted(self, kept: Indices, held: Indices, progress: Progress) -> tuple[Self, Array]:
        """Fit the kept decisions as this was fitted, and predict the held ones."""

    @abstractmethod
    def _estimate(self) -> EstimateAt:
        """Raise `no_covariance` if this kind of result has none."""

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
        return np.asarray(sums / weights.sum(axis=0).clip(TINY))

    def _squares(self, predicted: Array, chosen: slice = slice(None)) -> tuple[Array, Array]:
        """Sum each variable's squares over some decisions: about these, and about its mean."""
        X, weights = np.nan_to_num(self._observed.X[chosen]), self._cell_weights()[chosen]
        unexplained, whole = (
            ((X - it) ** 2 * weights).sum(axis=0) for it in (predicted, self._mean())
        )
        return unexplained, whole

    @cached_property
    def _root_for_draws(self) -> Array:
        if not self.success:
            raise no_covariance(f"it ended as {self.status}; mend that, and fit again")
        if (root := self._estimate().covariance_root(is_for_draws=True)) is None:
            raise no_covariance("its decisions have no slopes; fit again with smooth=True")
        return root

    def _drawn_steps(self, draws: Any, seed: Any) -> list[tuple[Array, float]]:
        draws, seed = options.whole("draws", draws, 1), options.whole("seed", seed, 0)
        root = self._root_for_draws
        return list(self._estimate().draws(root, draws, seed))

    def to_frame(self) -> "DataFrame":
        """Return a row for each parameter. It needs the `pandas` extra.

        Returns
        -------
        pandas.DataFrame
            The index has the labels. The columns are `value`, `standard_error`, the 95% interval's
            `lower` and `upper`, and `identified`, which is false where the decisions leave the
            value open. A result without standard errors has NaN for those and for the interval.
        """
        pandas, table = import_extra("pandas", "pandas"), self._parameter_table()
        return pandas.DataFrame(table.columns(), pandas.Index(table.labels, name="parameter"))  # type: ignore[no-any-return]

    def cross_validate(self, folds: int = 4) -> CrossValidation:
        """Fit again without each block of neighbouring decisions in turn, and predict that block.

        The refits have this one's options and prior. They run in this process, with no time limit.

        Parameters
        ----------
        folds : int
            The number of blocks, from 2 to the number of decisions.
        """
        data, weights = self._observed, self._cell_weights()
        usable, folds = np.flatnonzero(weights.any(axis=1)), options.whole("folds", folds, 2)
        if folds > len(usable):
            raise IqpError(
                f"folds is {folds}, but there are only {len(usable)} decisions; pass fewer"
            )
        guesses, values, notes = np.zeros((2, *data.X.shape)), [], []
        for k, held in enumerate(np.array_split(usable, folds)):
            progress = Progress.repeating(self, "cross_validate")
            other, guesses[0, held] = self._refitted(np.setdiff1d(usable, held), held, progress)
            guesses[1, held] = other._mean()
            values.append(self._values_of(other))
            if not other.success:
                notes.append(f"the fit without block {k + 1} ended as {other.status}")
        squares = (weights * (np.nan_to_num(data.X) - guesses) ** 2).sum(axis=1)
        with np.errstate(invalid="ignore"):  # a variable that was never observed has no error
            errors = np.sqrt(squares / weights.sum(axis=0))
        score, mean_score = np.sqrt(squares.sum(axis=1) / weights.sum()).tolist()
        table, spreads = self._parameter_table(), jackknife_spreads(np.array(values))
        return CrossValidation(
            folds=folds,
            score=score,
            mean_score=mean_score,
            variables=data.labels.texts("x", data.X.shape[1]),
            errors=self._by_variable(errors[0]),
            mean_errors=self._by_variable(errors[1]),
            parameters=table.labels,
            values=np.array(values),
            spreads=spreads,
            standard_errors=table.errors,
            notes=notes + unstable_notes(table, spreads),
        )

    def _by_variable(self, values: Array) -> Labelled:
        labels = self._observed.labels
        return labels.vector("x", values) if hasattr(labels.index("x"), "names") else values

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
                *[f"  smoothing    {self.smoothing:.3g}"] * (self.smoothing > 0),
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
