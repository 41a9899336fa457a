"""Checking a result against the user's data, without the core."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import issparse

from iqp_fast._common.inertia import is_definite
from iqp_fast._common.labels import Labels
from iqp_fast._common.lazy import LazyMatrix
from iqp_fast._common.linalg import Array, norm, relative
from iqp_fast._common.matrices import DenseMatrix, SparseMatrix, sparse_form
from iqp_fast._common.records import Certificate
from iqp_fast._input.problem import BOUNDS, Multiple, Problem
from iqp_fast._solve.active_rows import ActiveRows
from iqp_fast._solve.infeasibility import Proof
from iqp_fast._solve.multiple import AsFixed, multiple_of
from iqp_fast._solve.record import SolveRecord, UpdatedMatrix, multiply
from iqp_fast._solve.reduction import Reduction
from iqp_fast._solve.sparse_path import ProjectedMatrix, allowed_error
from iqp_fast._solve.verify.conditions import Conditions, ReportedSolution
from iqp_fast._solve.verify.projection import dense_distance, low_rank_distance
from iqp_fast._solve.verify.sparse_projection import projected_x
from iqp_fast._solve.verify.structured import basis_residual, proof_residuals, structure_residual

# The eigenvalue, relative to the data, below which rounding cannot be told from indefiniteness.
_RESOLUTION = 1e-12


def _signed_multipliers(problem: Problem, vectors: dict[str, Array]) -> dict[str, Array] | None:
    """Return each block's multipliers, or None if an inactive row has one or a bound has two."""
    u_lb, u_ub = vectors["u_lb"], vectors["u_ub"]
    signed = {
        "A": vectors["u"],
        "A_eq": vectors["u_eq"],
        "constraints": vectors["u_constraints"],
        BOUNDS: u_lb - u_ub,
    }
    free = {name: np.ones(len(u), dtype=bool) for name, u in signed.items()}
    for block, (at_lower, at_upper) in zip(problem.blocks, problem.active, strict=True):
        free[block.name] = ~(at_lower | at_upper)
    stray = any(u[free[name]].any() for name, u in signed.items())
    return None if stray or np.minimum(u_lb, u_ub).any() else signed


def _formed_mismatch(record: SolveRecord, reduction: Reduction) -> float:
    """Return how far the dense G, if it was read, is from the compact form that it came from."""
    G = record.matrix()
    if record.G.formed is None or isinstance(G, np.ndarray):
        return 0.0
    if isinstance(G, UpdatedMatrix):
        expected = G.G0.dense() + G.vectors * G.weights @ G.vectors.T
    else:
        expected = G.dense() if isinstance(G, ProjectedMatrix) else G.toarray()
    return reduction.matrix(DenseMatrix(np.asarray(record.G.formed) - expected)).norm


def _low_rank_distance(
    reduction: Reduction, update: UpdatedMatrix, z: Array, scale: float
) -> float:
    G0, x, vectors = reduction.G0, reduction.x0, reduction.reduced_factors(update.vectors)
    stray = 0.0
    if reduction.split:
        free = reduction.split.packing.members
        stray = math.inf if np.delete(vectors, free, axis=0).any() else 0.0
        G0, x, z, vectors = G0.part(free), x[free], z[free], vectors[free]
    return stray + low_rank_distance(
        G0, vectors, update.weights, x, z, _RESOLUTION * scale or 1e-80
    )


def _fixed_error(record: SolveRecord) -> float:
    problem, formed = record.problem, record.G.formed
    G0, shifted = problem.G0, problem.G0_less_floor()
    if shifted.norm and not is_definite(shifted, _RESOLUTION * G0.norm + 2 * problem.G0_rounding):
        return math.inf
    return 0.0 if formed is None else relative(norm(np.asarray(formed) - G0.dense()), G0.norm)


def _projection_error(
    record: SolveRecord,
    reduction: Reduction,
    conditions: Conditions,
    z: Array,
    coefficients: Array | None,
) -> float:
    """Return the relative distance of G from the projection of G0 − Bz, for the reduced z."""
    if record.problem.fix_G:
        return _fixed_error(record)
    G, scale = record.matrix(), conditions.matrix_scale
    mismatch = _formed_mismatch(record, reduction)
    if isinstance(G, np.ndarray):
        reduced = reduction.matrix(DenseMatrix(G), record.problem.min_eigenvalue).dense()
        return relative(dense_distance(reduction.G0.dense(), reduced, reduction.x0, z), scale)
    if isinstance(G, ProjectedMatrix):  # which is the projection for its own z, by definition
        other = reduction.x0_norm * norm(reduction.reduced_gradient(G.dual) - z)
        return relative(other + mismatch, scale)
    if isinstance(G, UpdatedMatrix):
        return relative(_low_rank_distance(reduction, G, z, scale) + mismatch, scale)
    error = structure_residual(reduction, conditions, G, z, Y := record.cone_multiplier)
    if not (coefficients is None or Y is None or math.isinf(error)):
        error = max(error, basis_residual(reduction, conditions, G, coefficients, z, Y))
    size = conditions.cone_scales(reduction.matrix(SparseMatrix(G)).norm)[0]
    return error + relative(mismatch, size)


def _verify_multiple(
    record: SolveRecord, vectors: dict[str, Array], t: float, tol: float
) -> Certificate:
    if not t >= 0:
        return Certificate(math.inf, math.inf, math.inf, tol)
    fixed = AsFixed(record.problem, is_at_zero=t == 0)
    n, vectors = len(fixed.problem.x0), fixed.extended(vectors, t)
    G = LazyMatrix(UpdatedMatrix(fixed.problem.G0, np.empty((n, 0)), np.empty(0)), Labels())
    dual = None if record.dual is None else np.r_[record.dual, 0]
    found = verify_solution(SolveRecord(fixed.problem, G, 0.0, dual), vectors, None, "fixed", tol)
    expected, x0 = multiple_of(record.problem, np.array([t])), record.problem.x0
    mismatch = norm(multiply(record.matrix(), x0) - expected.multiply(x0)) / (norm(x0) or 1)
    if record.G.formed is not None:
        mismatch += norm(np.asarray(record.G.formed) - expected.dense())
    return replace(found, projection=max(found.projection, relative(mismatch, expected.G0.norm)))


def verify_infeasible(record: SolveRecord, move: Array, tol: float) -> Certificate:
    """Check that every allowed model prefers this move from x0."""
    if isinstance((problem := record.problem).structure, Multiple):
        problem, move = AsFixed(problem, is_at_zero=True).problem, np.r_[move, 0]
    proof = Proof(-move / (1 if problem.scale is None else problem.scale), record.cone_multiplier)
    with np.errstate(all="ignore"):
        return proof_residuals(Reduction(problem), ActiveRows(problem), proof, tol)


def verify_solution(
    record: SolveRecord,
    vectors: dict[str, Array],
    coefficients: Array | None,
    path: str,
    tol: float,
) -> Certificate:
    """Recompute the optimality conditions. `vectors` has c, z and the multipliers, by name."""
    problem, z = record.problem, vectors["z"]
    if isinstance(problem.structure, Multiple):
        return _verify_multiple(
            record, vectors, math.nan if coefficients is None else coefficients[0], tol
        )
    multipliers = _signed_multipliers(problem, vectors)
    if multipliers is None or not (np.isfinite(z).all() and math.isfinite(record.G_error)):
        return Certificate(math.inf, math.inf, math.inf, tol)
    reduction, G, fixed = Reduction(problem), record.matrix(), problem.fixed_costs
    dual = z if record.dual is None or fixed is None else np.where(fixed, record.dual, z)
    if isinstance(G, ProjectedMatrix):
        reduced, error = reduction.reduced_gradient(G.dual), allowed_error(reduction, tol) / 10
        G_x0 = reduction.user_product(
            projected_x(sparse_form(reduction.G0), reduction.x0, reduced, error)
        )
    else:
        G_x0 = multiply(G, problem.x0)
    reported = ReportedSolution(
        vectors["c"], z, dual, G_x0, multipliers, record.G_error, path == "general", issparse(G)
    )
    with np.errstate(all="ignore"):
        conditions = Conditions(reduction, ActiveRows(problem), reported, tol)
        projection = math.inf
        if math.isfinite(conditions.matrix_scale):
            reduced = reduction.reduced_gradient(dual)
            projection = _projection_error(record, reduction, conditions, reduced, coefficients)
    return Certificate(conditions.stationarity, conditions.complementarity, projection, tol)
