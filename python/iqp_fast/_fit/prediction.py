"""What a fitted model decides. Each decision is checked against its own optimality conditions."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import (
    Array,
    compressed,
    matrix_product,
    scaled_on_both_sides,
)
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to, core_count
from iqp_fast._estimator.outcomes import require_optima
from iqp_fast._fit.feasible_sets import Geometry
from iqp_fast._fit.records import FitRecord, FittedObjective
from iqp_fast._input.fit_data import Situations
from iqp_fast._input.spreads import spreads_of


class Decided(NamedTuple):
    """A row for each decision."""

    points: Array
    multipliers: Array  # of the bounds and then the rows, positive at a lower limit
    outcomes: list[str]


WAY_TO_CURVE = "fit with a min_eigenvalue"


class ForwardProblems:
    """Of several optima, each is the one towards `near`, or else towards the mean decision."""

    def __init__(
        self, record: FitRecord, situations: Situations, near: Array | None = None
    ) -> None:
        spreads, self._threads = spreads_of(record.data), record.threads or core_count()
        self._geometry = Geometry(situations, spreads.spread)
        self._sets = self._geometry.native()
        near = np.full((situations.count, len(spreads.mean)), np.nan) if near is None else near
        self._anchors = np.where(np.isnan(near), spreads.mean, near) / spreads.spread

    def solve(self, objective: FittedObjective) -> Decided:
        G, c, F, smoothing = objective
        geometry, unit = self._geometry, self._geometry.unit
        with blas_limited_to(1):
            found = core.solve_all_checked(
                compressed(scaled_on_both_sides(scipy.sparse.csr_array(G), unit)),
                (known_costs(geometry.situations, c, F) * unit).T,
                self._sets,
                smoothing,
                self._anchors.T,
                self._threads,
            )
        return Decided(
            found.points.T * unit, found.multipliers.T / geometry.divisors, found.outcomes
        )


def decide(
    record: FitRecord, objective: FittedObjective, situations: Situations, near: Array | None = None
) -> Decided:
    """Solve the forward problems, and raise an error where one has no optimum."""
    found = ForwardProblems(record, situations, near).solve(objective)
    require_optima(found.outcomes, situations.labels, WAY_TO_CURVE)
    return found


def known_costs(situations: Situations, c: Array, F: Array) -> Array:
    """c + F·features + offsets, with a row for each decision."""
    costs = np.zeros((situations.count, 1)) + c + situations.parts.get("offsets", 0)
    if F.size:
        costs += np.asarray(matrix_product(situations.parts["features"], F.T))
    return np.asarray(costs)
