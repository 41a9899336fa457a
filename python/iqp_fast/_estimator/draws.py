"""The errors of an estimate, recomputed from its data, and draws of its parameters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iqp_fast._common.errors import warn
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to, core_count
from iqp_fast._estimator.core_call import Cells
from iqp_fast._estimator.record import RunRecord
from iqp_fast._forward.outcomes import OPTIMAL, Outcomes, require_optima

_NUMBERS_AT_ONCE = 1_000_000


class Draws(NamedTuple):
    """Each has a row or an entry for each draw."""

    steps: Array  # in θ
    smoothings: Array
    scales: Array  # lognormal factors, for an objective whose scale only the user's prior sets


class EstimateAt:
    """A result as a point of a map, whose prior is centred there. So a stored one has it too."""

    def __init__(
        self,
        record: RunRecord,
        problem_map: core.ProblemMap,
        cells: Cells,
        prior: core.Prior,
        theta: Array,
        smoothing: float,
        objective_unit: float,
    ) -> None:
        self.theta, self._smoothing = theta, smoothing
        self.threads = record.threads or core_count()
        self._native = core.EarlierEstimate(
            problem_map,
            cells.native(record.outliers),
            record.noise / cells.std,
            prior,
            theta,
            smoothing / objective_unit,
        )

    def errors(self) -> core.ValueErrors | None:
        with blas_limited_to(1):
            return self._native.errors(self.threads)

    def sampler(self) -> core.Draws | None:
        with blas_limited_to(1):
            return self._native.draws(self.threads)

    def draws(self, sampler: core.Draws, count: int, seed: int) -> Iterator[Draws]:
        """Yield them in batches, as θ may be long."""
        random, width = np.random.default_rng(seed), 1 + sampler.normal_count
        size = 1 + _NUMBERS_AT_ONCE // (width + len(self.theta))
        for first in range(0, count, size):
            normals = random.standard_normal((min(size, count - first), width))
            steps = sampler.steps(first, normals[:, 1:].T).T
            smoothings = self._smoothing * np.exp(steps[:, 0])
            yield Draws(steps[:, 1:], smoothings, np.exp(normals[:, 0]))


def solved_draws(points: Array, outcomes: Outcomes, labels: Labels, advice: str) -> Array:
    """Return the points by draw and situation, with NaN where the outcome is no optimum.

    A situation that no draw solves is an error.
    """
    is_solved = outcomes == OPTIMAL
    require_optima(np.where(is_solved.any(axis=0), OPTIMAL, outcomes[0]), labels, advice)
    if not is_solved.all():
        warn(
            f"{np.count_nonzero(~is_solved.all(axis=1))} of {len(points)} draws have no solution "
            "in some situation, and are NaN there; use numpy.nanquantile for a band of the others"
        )
    return np.where(is_solved[..., None], points, np.nan)
