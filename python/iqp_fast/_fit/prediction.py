"""What a fitted model decides. Each decision is checked against its own optimality conditions."""

from typing import NamedTuple

import numpy as np

from iqp_fast._common.linalg import Array, Sparse, compressed, scaled_on_both_sides
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to, core_count
from iqp_fast._estimator.outcomes import require_optima
from iqp_fast._fit.feasible_sets import Geometry
from iqp_fast._fit.gap_loss.coordinates import known_costs
from iqp_fast._input.fit_data import FitAnswer, Situations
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
        self, answer: FitAnswer, situations: Situations, near: Array | None = None
    ) -> None:
        spreads, self._threads = spreads_of(answer._problem), answer._threads or core_count()
        self._geometry = Geometry(situations, spreads.spread)
        self._sets = self._geometry.native()
        near = np.full((situations.count, len(spreads.mean)), np.nan) if near is None else near
        self._anchors = np.where(np.isnan(near), spreads.mean, near) / spreads.spread

    def solve(self, G: Sparse, c: Array, F: Array, smoothing: float) -> Decided:
        geometry, unit = self._geometry, self._geometry.unit
        with blas_limited_to(1):
            found = core.solve_all_checked(
                compressed(scaled_on_both_sides(G, unit)),
                (known_costs(geometry.situations, c, F) * unit).T,
                self._sets,
                smoothing,
                self._anchors.T,
                self._threads,
            )
        return Decided(
            found.points.T * unit, found.multipliers.T / geometry.divisors, found.outcomes
        )


def decide(answer: FitAnswer, situations: Situations, near: Array | None = None) -> Decided:
    """Solve the answer's own model, and raise where it has no optimum."""
    model = answer.G_sparse, np.asarray(answer.c), np.asarray(answer.F), answer.smoothing
    found = ForwardProblems(answer, situations, near).solve(*model)
    require_optima(found.outcomes, situations.labels, WAY_TO_CURVE)
    return found
