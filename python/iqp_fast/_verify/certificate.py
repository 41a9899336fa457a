"""Checking a result against the user's data, without the core."""

import math

import numpy as np

from iqp_fast._base.answer import Answer, multiply
from iqp_fast._base.linalg import Array, norm
from iqp_fast._base.matrices import DenseMatrix
from iqp_fast._base.problem import BOUNDS
from iqp_fast._base.records import Certificate, LowRankUpdate
from iqp_fast._solver.reduction import Reduction
from iqp_fast._solver.rows import ActiveRows
from iqp_fast._verify.conditions import Claim, Conditions, relative
from iqp_fast._verify.projection import definite_solver, dense_distance, low_rank_distance

# The eigenvalue, relative to the data, below which rounding cannot be told from indefiniteness.
_RESOLUTION = 1e-12


def _signed_multipliers(result: Answer) -> dict[str, Array] | None:
    """None when a multiplier sits on an inactive row, or a bound's has the wrong sign."""
    u_lb, u_ub = np.asarray(result.u_lb), np.asarray(result.u_ub)
    signed = {
        "A": np.asarray(result.u),
        "A_eq": np.asarray(result.u_eq),
        "constraints": np.asarray(result.u_constraints),
        BOUNDS: u_lb - u_ub,
    }
    problem = result._problem
    free = {name: np.ones(len(u), dtype=bool) for name, u in signed.items()}
    for block, (at_lower, at_upper) in zip(problem.blocks, problem.active, strict=True):
        free[block.name] = ~(at_lower | at_upper)
    stray = any(u[free[name]].any() for name, u in signed.items())
    return None if stray or np.minimum(u_lb, u_ub).any() else signed


def _formed_mismatch(result: Answer, reduction: Reduction, update: LowRankUpdate) -> float:
    """How far a dense G, if one was formed, is from G0 plus the update."""
    if result._dense is None:
        return 0.0
    vectors = np.asarray(update.vectors)
    difference = result._dense - result._problem.G0.dense() - vectors * update.weights @ vectors.T
    return reduction.matrix(DenseMatrix(difference)).norm


def _fixed_error(result: Answer) -> float:
    problem = result._problem
    G0, shifted = problem.G0, problem.G0_less_floor()
    if (
        shifted.norm
        and definite_solver(shifted, _RESOLUTION * G0.norm + 2 * problem.G0_rounding) is None
    ):
        return math.inf
    return 0.0 if result._dense is None else relative(norm(result._dense - G0.dense()), G0.norm)


def _projection_error(result: Answer, reduction: Reduction, scale: float) -> float:
    if result._problem.fix_G:
        return _fixed_error(result)
    G0, x, z = reduction.G0, reduction.x0, reduction.force(np.asarray(result.z))
    update = result.G_update
    if update is None:
        G = reduction.matrix(DenseMatrix(np.asarray(result.G)), result._problem.min_eigenvalue)
        return relative(dense_distance(G0.dense(), G.dense(), x, z), scale)
    vectors = reduction.reduced_factors(np.asarray(update.vectors))
    distance = low_rank_distance(G0, vectors, update.weights, x, z, _RESOLUTION * scale or 1e-80)
    return relative(distance + _formed_mismatch(result, reduction, update), scale)


def verify(result: Answer, tol: float) -> Certificate:
    problem = result._problem
    c, z = np.asarray(result.c), np.asarray(result.z)
    multipliers = _signed_multipliers(result)
    if multipliers is None or not (np.isfinite(z).all() and math.isfinite(result._G_error)):
        return Certificate(math.inf, math.inf, math.inf, tol)
    reduction = Reduction(problem)
    G_x0 = multiply(problem.G0, result._matrix(), problem.x0)
    with np.errstate(all="ignore"):
        claim = Claim(c, z, G_x0, multipliers, result._G_error, result.path == "general")
        conditions = Conditions(reduction, ActiveRows(problem), claim, tol)
        projection = math.inf
        if math.isfinite(conditions.matrix_scale):
            projection = _projection_error(result, reduction, conditions.matrix_scale)
    return Certificate(conditions.stationarity, conditions.complementarity, projection, tol)
