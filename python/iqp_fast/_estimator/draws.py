"""The errors of an estimate, recomputed from its data, and draws of its parameters."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iqp_fast._common.errors import warn
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to, core_count
from iqp_fast._estimator.core_call import Cells
from iqp_fast._estimator.record import RunRecord
from iqp_fast._estimator.refusals import require_optima


class Draw(NamedTuple):
    theta: Array
    smoothing: float
    scale: float  # a lognormal factor, for an objective whose scale only the user's prior sets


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
        self._threads = record.threads or core_count()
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
            return self._native.errors(self._threads)

    def sampler(self) -> core.Draws | None:
        with blas_limited_to(1):
            return self._native.draws(self._threads)

    def draws(self, sampler: core.Draws, count: int, seed: int) -> Iterator[Draw]:
        random = np.random.default_rng(seed)
        for number in range(count):
            normals = random.standard_normal(1 + sampler.normal_count)
            step = sampler.step(number, normals[1:])
            smoothing = self._smoothing * math.exp(step[0])
            yield Draw(self.theta + step[1:], smoothing, math.exp(normals[0]))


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
