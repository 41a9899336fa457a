"""One call of the core's estimator, with cells in the user's units."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._common.linalg import Array, Mask
from iqp_fast._common.native import core
from iqp_fast._estimator.record import Observed
from iqp_fast._estimator.run import Run
from iqp_fast._estimator.workers import Workers
from iqp_fast._input.fit_data import cell_weights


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
            np.empty(0) if noise is None else noise / self.std,
            np.where(self.robust_std > 0, self.robust_std / self.std, 1).clip(max=1),
            may_find,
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
        with (
            contextlib.nullcontext()
            if run.client is None
            else Workers(run.client, len(cells.data.X)).holding(
                problem_map, tabulator_of, run.stated_threads
            )
        ) as workers:
            self.native = found = core.estimate(
                problem_map,
                cells.native(may_find=run.finds_outliers),
                guess,
                needs_uncertainty,
                run.keeps_smoothing,
                not run.history,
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
