"""Where a positive factor on G, c and F changes no decision, and how that factor is then set."""

from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Rows, Sparse, rms
from iqp_fast._forward.feasible_sets import FeasibleSets
from iqp_fast._forward.row_space import outside_row_space
from iqp_fast._input.fit_data import FitProblem
from iqp_fast._input.statistics import statistics_of

PROJECTION_ROUNDING = 1e-9  # what a projection leaves by rounding


def is_beyond(vectors: Array, rows: Rows, size: float) -> bool:
    """Say if the vectors reach outside the span of the rows."""
    return rms(outside_row_space(rows, vectors)) > PROJECTION_ROUNDING * size


def has_free_scale(problem: FitProblem) -> bool:
    if problem.fixed_variables is not None and problem.G0.diagonal()[problem.fixed_variables].any():
        return False
    statistics, parts = statistics_of(problem), problem.situations.parts
    equalities = FeasibleSets(problem.situations, statistics.std).common_equalities()
    if (fixed := problem.fixed_costs) is not None:
        costs = (problem.c0 * statistics.std)[fixed]
        if is_beyond(costs, equalities[:, np.flatnonzero(fixed)], rms(costs)):
            return False
    if "offsets" not in parts:
        return True
    offsets = np.broadcast_to(parts["offsets"] * statistics.std, problem.X.shape)
    across = outside_row_space(equalities, offsets)
    return not (
        is_beyond(across.T, statistics.regressors(problem.situations).T, rms(offsets))
        or (fixed is not None and across[:, fixed].any())
    )


def free_shifts(problem: FitProblem, sets: FeasibleSets) -> Any:
    """Return the rows of which any multiple may be added to c."""
    equalities = sets.common_equalities()
    if problem.fixed_costs is None:
        return equalities
    return equalities[np.flatnonzero(abs(equalities) @ problem.fixed_costs == 0)]


def rescaling(problem: FitProblem, G: Any) -> "tuple[Sparse | None, float]":
    """Return W and the factor that gives ⟨G, W⟩ the prior's value, if nothing ties the scale."""
    std = statistics_of(problem).std
    wanted, found = (diagonal @ std**2 for diagonal in (problem.G0.diagonal(), G.diagonal()))
    has_fixed_costs = problem.fixed_costs is not None and problem.c0[problem.fixed_costs].any()
    is_tied = has_fixed_costs or problem.min_eigenvalue or "offsets" in problem.situations.parts
    if is_tied or min(wanted, found) <= 0:
        return None, 1.0
    return scipy.sparse.diags_array(std**2, format="csr"), float(wanted / found)
