"""Checking a result against the user's data, without the core."""

import math
from typing import Any

import numpy as np
from scipy.sparse import issparse

from iqp_fast._common.linalg import Array, norm
from iqp_fast._common.matrices import DenseMatrix, SparseMatrix
from iqp_fast._common.records import Certificate, LowRankUpdate
from iqp_fast._input.problem import BOUNDS
from iqp_fast._solve.active_rows import ActiveRows
from iqp_fast._solve.answer import Answer, multiply
from iqp_fast._solve.infeasibility import Proof
from iqp_fast._solve.reduction import Reduction
from iqp_fast._solve.verify.conditions import Claim, Conditions, relative
from iqp_fast._solve.verify.inertia import is_definite
from iqp_fast._solve.verify.projection import dense_distance, low_rank_distance
from iqp_fast._solve.verify.structured import basis_residual, proof_residuals, structure_residual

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


def _formed_mismatch(result: Answer, reduction: Reduction) -> float:
    """How far a dense G, if one was formed, is from the form that it came from."""
    form = result._form
    if result._dense is None or isinstance(form, np.ndarray):
        return 0.0
    if isinstance(form, LowRankUpdate):
        vectors = np.asarray(form.vectors)
        expected = result._problem.G0.dense() + vectors * form.weights @ vectors.T
    else:
        expected = form.toarray()
    return reduction.matrix(DenseMatrix(result._dense - expected)).norm


def _structure_error(
    result: Answer, reduction: Reduction, conditions: Conditions, z: Array
) -> float:
    G: Any = result._form
    error = structure_residual(reduction, conditions, G, z, Y := result._cone_multiplier)
    if result.coefficients is None or Y is None or math.isinf(error):
        return error
    return max(error, basis_residual(reduction, conditions, G, result.coefficients, z, Y))


def _low_rank_distance(
    reduction: Reduction, update: LowRankUpdate, z: Array, scale: float
) -> float:
    G0, x, vectors = (
        reduction.G0,
        reduction.x0,
        reduction.reduced_factors(np.asarray(update.vectors)),
    )
    stray = 0.0
    if reduction.split:
        free = reduction.split.packing.members
        stray = math.inf if np.delete(vectors, free, axis=0).any() else 0.0
        G0, x, z, vectors = G0.part(free), x[free], z[free], vectors[free]
    return stray + low_rank_distance(
        G0, vectors, update.weights, x, z, _RESOLUTION * scale or 1e-80
    )


def _fixed_error(result: Answer) -> float:
    problem = result._problem
    G0, shifted = problem.G0, problem.G0_less_floor()
    if shifted.norm and not is_definite(shifted, _RESOLUTION * G0.norm + 2 * problem.G0_rounding):
        return math.inf
    return 0.0 if result._dense is None else relative(norm(result._dense - G0.dense()), G0.norm)


def _projection_error(result: Answer, reduction: Reduction, conditions: Conditions) -> float:
    if result._problem.fix_G:
        return _fixed_error(result)
    form, z = result._form, reduction.reduced_gradient(result._whole_dual())
    scale, mismatch = conditions.matrix_scale, _formed_mismatch(result, reduction)
    if isinstance(form, np.ndarray):
        G = reduction.matrix(DenseMatrix(form), result._problem.min_eigenvalue)
        distance = dense_distance(reduction.G0.dense(), G.dense(), reduction.x0, z)
    elif isinstance(form, LowRankUpdate):
        distance = _low_rank_distance(reduction, form, z, scale)
    else:
        size = conditions.cone_scales(reduction.matrix(SparseMatrix(form)).norm)[0]
        return _structure_error(result, reduction, conditions, z) + relative(mismatch, size)
    return relative(distance + mismatch, scale)


def verify(result: Answer, tol: float) -> Certificate:
    problem = result._problem
    if result.move is not None:
        direction = -np.asarray(result.move) / (1 if problem.scale is None else problem.scale)
        with np.errstate(all="ignore"):
            proof = Proof(direction, result._cone_multiplier)
            return proof_residuals(Reduction(problem), ActiveRows(problem), proof, tol)
    c, z = np.asarray(result.c), np.asarray(result.z)
    multipliers = _signed_multipliers(result)
    if multipliers is None or not (np.isfinite(z).all() and math.isfinite(result._G_error)):
        return Certificate(math.inf, math.inf, math.inf, tol)
    reduction = Reduction(problem)
    G_x0 = multiply(problem.G0, result._form, problem.x0)
    with np.errstate(all="ignore"):
        claim = Claim(
            c,
            z,
            result._whole_dual(),
            G_x0,
            multipliers,
            result._G_error,
            result.path == "general",
            issparse(result._form),
        )
        conditions = Conditions(reduction, ActiveRows(problem), claim, tol)
        projection = math.inf
        if math.isfinite(conditions.matrix_scale):
            projection = _projection_error(result, reduction, conditions)
    return Certificate(conditions.stationarity, conditions.complementarity, projection, tol)
