"""One call of the core's estimator, with cells in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from iqp_fast._common.linalg import Array, Mask
from iqp_fast._common.native import core
from iqp_fast._estimator.record import Observed
from iqp_fast._estimator.run import Run
from iqp_fast._estimator.workers import workers_holding
from iqp_fast._input.fit_data import cell_weights
from iqp_fast._input.meanings import order_of_time


@dataclass(eq=False)
class Cells:
    """The observations. The core takes each column of X as (X − origin)/std."""

    data: Observed
    std: Array
    robust_std: Array  # winsorised, or zero
    origin: Array | float = 0.0

    def native(self, outliers: Mask | bool = False, *, may_find: bool = False) -> core.Observations:
        X, noise = self.data.X, self.data.noise
        return core.Observations(
            np.nan_to_num((X - self.origin) / self.std).T,
            cell_weights(X, self.data.sample_weight, outliers).T,
            np.empty(0)
            if noise is None
            else np.where(noise > 0, noise / self.std, core.LEAST_NOISE),
            np.where(self.robust_std > 0, self.robust_std / self.std, 1).clip(max=1),
            may_find,
            np.argsort(order_of_time(self.data.labels.axes.get("decisions", ()), 0)),
        )


class EstimatorResult:
    def __init__(
        self,
        problem_map: core.ProblemMap,
        guess: core.InitialGuess,
        cells: Cells,
        run: Run,
        *,
        needs_uncertainty: bool,
        tabulator_of: Callable[[slice], Any] = lambda _: None,
    ) -> None:
        """Run the estimator. `tabulator_of` gives what a worker needs to compile its decisions."""
        run.begin("decision loss")
        with workers_holding(problem_map, len(cells.data.X), tabulator_of, run) as workers:
            self.native = found = core.estimate(
                problem_map,
                cells.native(may_find=run.finds_outliers),
                guess,
                needs_uncertainty,
                run.keeps_smoothing,
                not run.is_repeat,
                run.settings(run.options.tol),
                run.threads,
                workers,
            )
        self._cells, self.status = cells, found.info.status
        self.outliers: Mask = found.outliers.T.copy()
        self.noise: Array = found.noise * cells.std

    def predicted(self, chosen: slice) -> Array:
        """Return the predictions of these decisions, which exist if the status is "solved"."""
        return self.native.predicted.T[chosen] * self._cells.std + self._cells.origin


class _Loss(Protocol):
    def minimize(self, run: Run) -> EstimatorResult: ...


_AnyLoss = TypeVar("_AnyLoss", bound=_Loss)


def minimized(
    loss_without: Callable[[Mask | None], _AnyLoss], run: Run
) -> tuple[_AnyLoss, EstimatorResult]:
    """Minimise the loss. If outliers have set its units and its prior, do so again without them."""
    found = (loss := loss_without(None)).minimize(run)
    if found.native.is_distorted:
        outliers, run.is_repeat = found.outliers, True
        found = (loss := loss_without(outliers)).minimize(run)
        found.outliers |= outliers
    return loss, found
