"""What a fitted model decides. Each decision is checked against its own optimality conditions."""

from typing import NamedTuple

import numpy as np

from iqp_fast._base.linalg import Array, compressed, scaled_on_both_sides
from iqp_fast._base.native import core
from iqp_fast._base.observations import FitAnswer, Situations
from iqp_fast._base.threads import blas_limited_to, core_count
from iqp_fast._input.spreads import spreads_of
from iqp_fast._solver.faults import require_optima
from iqp_fast._solver.fit.frame import known_costs
from iqp_fast._solver.fit.geometry import Geometry


class Decided(NamedTuple):
    """A row for each decision."""

    points: Array
    multipliers: Array  # of the bounds and then the rows, positive at a lower limit


def decide(answer: FitAnswer, situations: Situations, near: Array | None = None) -> Decided:
    """Of several optima, the one towards `near`, or else towards the mean fitted decision."""
    spreads = spreads_of(answer._problem)
    unit, costs = (
        spreads.spread,
        known_costs(situations, np.asarray(answer.c), np.asarray(answer.F)),
    )
    near = np.full(costs.shape, np.nan) if near is None else near
    anchors, geometry = np.where(np.isnan(near), spreads.mean, near), Geometry(situations, unit)
    with blas_limited_to(1):
        found = core.solve_all_checked(
            compressed(scaled_on_both_sides(answer.G_sparse, unit)),
            (costs * unit).T,
            geometry.native(),
            (anchors / unit).T,
            answer._threads or core_count(),
        )
    require_optima(found.outcomes, situations.labels, "fit with a min_eigenvalue")
    return Decided(found.points.T * unit, found.multipliers.T / geometry.divisors)
