"""What the result of `fit` or `calibrate` keeps beside its public attributes."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import TINY, Array, Mask
from iqp_fast._input.fit_data import cell_weights


class Observed(Protocol):
    """What the checked data of both calls have."""

    X: Array  # a row for each decision, with NaN for a missing cell
    noise: Array | None  # as stated
    sample_weight: Array | None

    @property
    def labels(self) -> Labels: ...


@dataclass(eq=False, kw_only=True)
class RunRecord:
    data: Observed
    noise: Array  # the standard deviation of each column of X
    outliers: Mask
    options: dict[str, Any]  # those that a refit repeats
    threads: int | None = None  # for predictions; it is not stored

    def cell_weights(self) -> Array:
        return cell_weights(self.data.X, self.data.sample_weight, self.outliers)

    def mean(self) -> Array:
        """Return the weighted mean decision, without missing cells and outliers."""
        weights = self.cell_weights()
        sums = (weights * np.nan_to_num(self.data.X)).sum(axis=0)
        return np.asarray(sums / weights.sum(axis=0).clip(TINY))

    def sums_of_squares(self, predicted: Array, chosen: slice = slice(None)) -> tuple[Array, Array]:
        """Return each variable's residual and total sum of squares, over the chosen decisions."""
        X, weights = np.nan_to_num(self.data.X[chosen]), self.cell_weights()[chosen]
        residual, total = (((X - it) ** 2 * weights).sum(axis=0) for it in (predicted, self.mean()))
        return residual, total
