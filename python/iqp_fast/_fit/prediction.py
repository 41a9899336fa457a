"""What a fitted model decides. Each decision is checked against its own optimality conditions."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, compressed, matrix_product, scaled_on_both_sides
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to, core_count
from iqp_fast._estimator.refusals import require_optima
from iqp_fast._fit.feasible_sets import FeasibleSets
from iqp_fast._fit.records import FitRecord, FittedObjective
from iqp_fast._input.fit_data import Situations
from iqp_fast._input.statistics import statistics_of


class ForwardSolutions(NamedTuple):
    """A row for each decision."""

    points: Array
    multipliers: Array  # of the bounds and then the rows, positive at a lower bound
    outcomes: list[str]


UNBOUNDED_ADVICE = "fit with a min_eigenvalue"


class ForwardProblems:
    """The problems of some situations. Ties go towards `near`, or else the mean decision."""

    def __init__(
        self, record: FitRecord, situations: Situations, near: Array | None = None
    ) -> None:
        statistics, self._threads = statistics_of(record.data), record.threads or core_count()
        self._feasible = FeasibleSets(situations, statistics.std)
        self._sets = self._feasible.native()
        near = np.full((situations.count, len(statistics.mean)), np.nan) if near is None else near
        self._anchors = np.where(np.isnan(near), statistics.mean, near) / statistics.std

    def solve(self, objective: FittedObjective) -> ForwardSolutions:
        G, c, F, smoothing = objective
        sets, unit = self._feasible, self._feasible.unit
        with blas_limited_to(1):
            found = core.solve_all_checked(
                compressed(scaled_on_both_sides(scipy.sparse.csr_array(G), unit)),
                (known_costs(sets.situations, c, F) * unit).T,
                self._sets,
                smoothing,
                self._anchors.T,
                self._threads,
            )
        return ForwardSolutions(
            found.points.T * unit, found.multipliers.T / sets.divisors, found.outcomes
        )


def solve_forward(
    record: FitRecord, objective: FittedObjective, situations: Situations, near: Array | None = None
) -> ForwardSolutions:
    """Solve the forward problems, and raise an error where one has no optimum."""
    found = ForwardProblems(record, situations, near).solve(objective)
    require_optima(found.outcomes, situations.labels, UNBOUNDED_ADVICE)
    return found


def known_costs(situations: Situations, c: Array, F: Array) -> Array:
    """Return c + F·features + offsets, with a row for each decision."""
    costs = np.zeros((situations.count, 1)) + c + situations.parts.get("offsets", 0)
    if F.size:
        costs += np.asarray(matrix_product(situations.parts["features"], F.T))
    return np.asarray(costs)
