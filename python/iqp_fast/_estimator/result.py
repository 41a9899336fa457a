"""The base of `FitResult` and `CalibrationResult`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, import_extra
from iqp_fast._common.hints import Labelled, Status
from iqp_fast._common.linalg import Array, Indices, rms
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._common.records import STATUS_MEANINGS, Iteration
from iqp_fast._estimator.cross_validation import (
    CrossValidation,
    checked_splits,
    jackknife_spreads,
    unstable_notes,
)
from iqp_fast._estimator.draws import Draws, EstimateAt
from iqp_fast._estimator.parameter_table import ParameterTable
from iqp_fast._estimator.plot import plot_fit
from iqp_fast._estimator.record import RunRecord
from iqp_fast._estimator.run import Run
from iqp_fast._input import options
from iqp_fast._input.fit_data import cell_weights
from iqp_fast._input.meanings import order_of_time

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
class LearnedResult(ABC):
    """What `FitResult` and `CalibrationResult` have in common."""

    _kind: ClassVar[str]

    status: Status
    notes: list[str]
    history: list[Iteration]
    timings: dict[str, float]
    smoothing: float
    internal: RunRecord

    @abstractmethod
    def _fitted_values(self) -> Array:
        """Return the predictions of X."""

    @abstractmethod
    def _table(self, unexplained: Array, whole: Array) -> list[str]:
        """Return the lines that `print` adds, given the record's `sums_of_squares`."""

    @abstractmethod
    def _parameter_table(self) -> ParameterTable: ...

    @abstractmethod
    def _values_of(self, other: Self) -> Array:
        """Return another result's values for the rows of this one's table."""

    @abstractmethod
    def _refitted(self, kept: Indices, held: Indices, run: Run) -> tuple[Self, Array]:
        """Fit the kept decisions as this was fitted, and predict the held ones."""

    @abstractmethod
    def _estimate(self) -> EstimateAt:
        """Return the estimate as a point of its map, or raise `no_covariance`."""

    @property
    def success(self) -> bool:
        return self.status == "solved"

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration if self.history else 0

    @property
    def message(self) -> str:
        local_optimum = "a local optimum of the decision loss; another may be better"
        return local_optimum if self.success else STATUS_MEANINGS[self.status]

    @property
    def outliers(self) -> list[tuple[Any, Any]]:
        return self.internal.data.labels.cells(self.internal.outliers)

    @property
    def residuals(self) -> Labelled:
        found = decision_residuals(self.internal.data.X, self._fitted_values())
        return self.internal.data.labels.vector("decisions", found)

    @cached_property
    def _sampler(self) -> core.Draws:
        if not self.success:
            raise no_covariance(f"it ended as {self.status}; mend that, and fit again")
        if (sampler := self._estimate().sampler()) is None:
            raise no_covariance("its decisions have no derivatives; fit again with smooth=True")
        return sampler

    def _draws(self, draws: Any, seed: Any, size: int) -> Iterator[Draws]:
        """Check the arguments of `sample`, which keeps `size` numbers of each draw."""
        draws, seed = options.whole("draws", draws, 1), options.whole("seed", seed, 0)
        memory.require(draws * 4 * (size + 1), "the sample", "use fewer draws")
        sampler = self._sampler
        return self._estimate().draws(sampler, draws, seed)

    def to_frame(self) -> "DataFrame":
        """Return a row for each parameter. It needs the `pandas` extra.

        Returns
        -------
        pandas.DataFrame
            The index has the labels. The columns are `value`, `standard_error`, the 95% interval's
            `lower` and `upper`, and `identified`, which is false where the decisions leave the
            value open. Its interval is then all that its sign and bounds allow. A result without
            standard errors has NaN for those and for the interval.
        """
        pandas, table = import_extra("pandas", "pandas"), self._parameter_table()
        return pandas.DataFrame(table.columns(), pandas.Index(table.labels, name="parameter"))  # type: ignore[no-any-return]

    def cross_validate(self, folds: Any = 4) -> CrossValidation:
        """Fit again without each block of neighbouring decisions in turn, and predict that block.

        Each refit is this one's call on the other decisions. They run in this process, with no
        time limit.

        Parameters
        ----------
        folds : int or splitter
            The number of blocks, from 2 to the number of decisions. Or a scikit-learn splitter,
            such as ``TimeSeriesSplit()``, or the pairs of training and test positions from one.
        """
        data = self.internal.data
        weights = cell_weights(data.X, data.sample_weight)
        order = order_of_time(data.labels.axes.get("decisions", ()), len(weights))
        splits = checked_splits(folds, is_usable := weights.sum(axis=1) > 0, order)
        squares, counts, values, notes = np.zeros((2, data.X.shape[1])), 0 * weights[0], [], []
        for k, (kept, held) in enumerate(splits):
            run = Run.repeating(self.internal, "cross_validate")
            other, predicted = self._refitted(kept, held, run)
            for sums, guess in zip(squares, (predicted, other.internal.mean()), strict=True):
                sums += (weights[held] * (np.nan_to_num(data.X[held]) - guess) ** 2).sum(axis=0)
            counts += weights[held].sum(axis=0)
            values.append(self._values_of(other))
            if not other.success:
                notes.append(f"the fit without block {k + 1} ended as {other.status}")
        with np.errstate(invalid="ignore"):  # a variable that was never observed has no error
            errors = np.sqrt(squares / counts)
        score, mean_score = np.sqrt(squares.sum(axis=1) / counts.sum()).tolist()
        shares = np.array([len(kept) for kept, _ in splits]) / is_usable.sum()
        table, spreads = self._parameter_table(), jackknife_spreads(np.array(values), shares)
        return CrossValidation(
            folds=len(splits),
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
        labels = self.internal.data.labels
        return labels.vector("x", values) if hasattr(labels.index("x"), "names") else values

    def plot(self) -> "Figure":
        """Draw observed against predicted, and each decision's residual, with matplotlib."""
        data, residuals = self.internal.data, np.asarray(self.residuals)
        return plot_fit(
            data.X, self._fitted_values(), residuals, rms(self.internal.noise), data.labels
        )

    def __repr__(self) -> str:
        data = self.internal.data
        origin = "estimated" if data.noise is None else "stated"
        lines = [
            f"iqp_fast {self._kind}: {self.status} ({self.message})",
            f"  data         {len(data.X)} decisions of {data.X.shape[1]} variables",
            f"  noise        {rms(self.internal.noise):.3g} ({origin})",
        ]
        if self.smoothing > 0:
            lines.append(f"  smoothing    {self.smoothing:.3g}")
        lines.append(f"  iterations   {self.iterations}, in {self.timings['total']:.3g} s")
        return "\n".join(lines + [f"  note         {note}" for note in self.notes])

    def __str__(self) -> str:
        if not self.success:
            return repr(self)
        try:
            sums = self.internal.sums_of_squares(self._fitted_values())
        except IqpError:
            sums = (np.zeros(len(self.internal.noise)),) * 2
        return "\n".join([repr(self), *self._table(*sums)])
