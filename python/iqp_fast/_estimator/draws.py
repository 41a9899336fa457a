"""The covariance of an estimate, recomputed from its data, and draws of its parameters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iqp_fast._common.errors import warn
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to, core_count
from iqp_fast._estimator.core_call import Cells
from iqp_fast._estimator.record import RunRecord
from iqp_fast._estimator.refusals import require_optima


@dataclass(eq=False)
class EstimateAt:
    """A result as a point of a map, whose prior is centred there. So a stored one has it too."""

    record: RunRecord
    smoothing: float
    map: core.ProblemMap
    cells: Cells
    prior: core.Prior
    theta: Array
    objective_unit: float

    def covariance_root(self, *, is_for_draws: bool) -> Array | None:
        """Return a root of the covariance. For draws, its first row is that of log μ."""
        record = self.record
        with blas_limited_to(1):
            root = core.covariance_root(
                self.map,
                self.cells.native(record.outliers),
                record.noise / self.cells.std,
                self.prior,
                self.theta,
                self.smoothing / self.objective_unit,
                is_for_draws,
                record.threads or core_count(),
            )
        return root if root.size else None

    def draws(self, root: Array, count: int, seed: int) -> Iterator[tuple[Array, float]]:
        """Yield steps in θ, each with a smoothing."""
        random = np.random.default_rng(seed)
        for _ in range(count):
            step = self.map.drawn_step(self.theta, root, random.standard_normal(root.shape[1:]))
            yield step[1:], self.smoothing * math.exp(step[0])


def stacked_draws(
    optima: Sequence[tuple[Array, Sequence[str]]], labels: Labels, advice: str
) -> Array:
    """Stack the points of each draw, with NaN where its outcome is no optimum.

    A situation that no draw solves is an error.
    """
    points, outcomes = (np.array(part) for part in zip(*optima, strict=True))
    is_solved = outcomes == "optimal"
    require_optima(list(np.where(is_solved.any(axis=0), "optimal", outcomes[0])), labels, advice)
    if not is_solved.all():
        warn(
            f"{np.count_nonzero(~is_solved.all(axis=1))} of {len(points)} draws have no solution "
            "in some situation, and are NaN there; use numpy.nanquantile for a band of the others"
        )
    return np.where(is_solved[..., None], points, np.nan)
