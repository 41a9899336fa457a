"""One call of the core's estimator, with cells in the user's units."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._common.native import core
from iqp_fast._estimator.run import Progress
from iqp_fast._estimator.workers import Workers
from iqp_fast._input.fit_data import cell_weights


class Observed(Protocol):
    """What the checked data of both calls have."""

    X: Array  # a row for each decision, with NaN for a missing cell
    noise: Array | None  # as stated
    sample_weight: Array | None

    @property
    def labels(self) -> Labels: ...


@dataclass(eq=False)
class Cells:
    """A map takes each column of X as (X − origin)/spread."""

    data: Observed
    spread: Array
    origin: Array | float = 0.0

    def native(self, outliers: Mask | bool = False, *, may_find: bool = False) -> core.Observations:
        X, noise = self.data.X, self.data.noise
        return core.Observations(
            np.nan_to_num((X - self.origin) / self.spread).T,
            cell_weights(X, self.data.sample_weight, outliers).T,
            np.empty(0) if noise is None else noise / self.spread,
            may_find,
        )


class EstimatorRun:
    def __init__(
        self,
        problem_map: core.ProblemMap,
        guess: core.Guess,
        cells: Cells,
        progress: Progress,
        *,
        needs_uncertainty: bool,
        tabulator_of: Callable[[slice], Any] = lambda _: None,
    ) -> None:
        """`tabulator_of` gives what a worker needs to compile some decisions, if it must."""
        progress.begin("decision loss")
        with (
            contextlib.nullcontext()
            if progress.client is None
            else Workers(progress.client, len(cells.data.X)).holding(
                problem_map, tabulator_of, progress.stated_threads
            )
        ) as workers:
            self.native = found = core.estimate(
                problem_map,
                cells.native(may_find=progress.finds_outliers),
                guess,
                needs_uncertainty,
                progress.keeps_smoothing,
                progress.settings(progress.options.tol),
                progress.threads,
                workers,
            )
        self._cells, self.status = cells, found.info.status
        self.outliers: Mask = found.outliers.T.copy()
        self.noise: Array = found.noise * cells.spread

    def predicted(self, chosen: slice) -> Array:
        """Of these decisions, if the status is "solved"."""
        return self.native.predicted.T[chosen] * self._cells.spread + self._cells.origin
