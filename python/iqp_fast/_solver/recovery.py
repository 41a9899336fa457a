"""From the core's factors to G*, in the user's units."""

from dataclasses import dataclass

import numpy as np

from iqp_fast._base.linalg import Array, low_rank_norm, norm
from iqp_fast._base.matrices import DenseMatrix
from iqp_fast._base.native import core
from iqp_fast._base.records import LowRankUpdate
from iqp_fast._solver.reduction import Reduction


@dataclass(eq=False)
class RecoveredMatrix:
    """G* as a dense array or as an update of G0."""

    G: "Array | LowRankUpdate"
    change: float  # ‖G* − G0‖ in the reduced variables


def _general(reduction: Reduction, solution: core.GeneralSolution) -> RecoveredMatrix:
    problem = reduction.problem
    factors, half = reduction.user_factors(solution.factors), solution.half_width
    middle = (half + factors.shape[1]) // 2
    G0 = problem.G0.dense()
    base = G0 if solution.adds_to_G0 else None
    G = core.assemble(base, factors[:, :half], factors[:, half:middle], factors[:, middle:])
    if base is None and problem.min_eigenvalue:
        G.flat[:: len(G) + 1] += problem.min_eigenvalue
    return RecoveredMatrix(G, reduction.matrix(DenseMatrix(G - G0)).norm)


def _low_rank(reduction: Reduction, solution: core.LowRankSolution) -> RecoveredMatrix:
    # With unit x and z, (z·xᵀ + x·zᵀ)/2 = ((x + z)(x + z)ᵀ − (x − z)(x − z)ᵀ)/4.
    z_norm = norm(solution.z)
    x, z = reduction.x0 / (reduction.x0_norm or 1), solution.z / (z_norm or 1)
    vectors = np.array([x + z, x - z, solution.vector]).T
    quarter = reduction.x0_norm * z_norm / 4
    weights = np.array([-quarter, quarter, solution.magnitude])
    update = LowRankUpdate(reduction.user_factors(vectors), weights)
    return RecoveredMatrix(update, low_rank_norm(vectors, np.diag(weights)))


def recover_matrix(reduction: Reduction, solution: core.DualSolution | None) -> RecoveredMatrix:
    if isinstance(solution, core.GeneralSolution):
        return _general(reduction, solution)
    if isinstance(solution, core.LowRankSolution):
        return _low_rank(reduction, solution)
    return RecoveredMatrix(LowRankUpdate(np.empty((len(reduction.x0), 0)), np.empty(0)), 0.0)
