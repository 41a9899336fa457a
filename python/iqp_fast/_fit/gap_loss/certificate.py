"""The optimality conditions of the gap loss, from a fit's data and without the core's iteration."""

import math

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import (
    Array,
    Rows,
    matrix_product,
    norm,
    relative,
    scaled_on_both_sides,
)
from iqp_fast._common.native import core
from iqp_fast._common.records import Certificate
from iqp_fast._fit.feasible_sets import Geometry
from iqp_fast._fit.gap_loss.coordinates import GapCoordinates
from iqp_fast._fit.gap_loss.sample import Sample
from iqp_fast._fit.prediction import known_costs
from iqp_fast._fit.records import FitRecord, FittedObjective, Multipliers
from iqp_fast._input.spreads import spreads_of
from iqp_fast._structure.cone import cone_residual, distance_from_projection

# A proof of infeasibility rules out every model within this many times the estimates' size.
_PROOF_RADIUS = 1e6
_MOST_ERROR_IN_SPREADS = 1e-5


def _data_gradient(frame: GapCoordinates, regressors: Array, multipliers: Multipliers) -> Array:
    """Σ zₖφₖᵀ − Y, in θ."""
    parameters, z = frame.parameters, multipliers.z * frame.row_scale
    points, costs = (
        regressors[:, : frame.n],
        np.asarray(matrix_product(regressors[:, frame.n :].T, z)),
    )
    costs[0] *= frame.is_cost_free
    if frame.is_sparse:
        packed = np.einsum("kj,kj->j", z, points)[parameters.packing.members]
    else:
        packed = parameters.packing.pack_dense(np.asarray(matrix_product(z.T, points)))[0]
    return np.concatenate([parameters.coordinates(packed - multipliers.cone), costs.ravel()])


def _error_in_spreads(sample: Sample, G: Rows, c: Array, F: Array) -> float:
    """How far a projected gradient step moves the decisions, and G is from semidefinite.

    A norm in mixed units hides the errors of some variables, and one in spreads does not.
    """
    problem = sample.frame.problem
    spread = spreads_of(problem).spread
    points = sample.points * sample.frame.unit / spread
    G = scaled_on_both_sides(scipy.sparse.csr_array(G), spread)
    curved = np.asarray(matrix_product(points, G))
    costs = known_costs(problem.situations, c, F) * spread
    if not (size := np.abs(curved).max() + np.abs(costs).max()):
        return 0.0
    stepped = Geometry(problem.situations, spread).nearest(points - (curved + costs) / size)
    # So far may a decision be from a limit that it counts as being on.
    allowed_slacks = np.abs(points).max() * problem.active_tol
    if problem.x0_tol is not None:
        allowed_slacks += norm(problem.x0_tol / spread)
    packing = sample.frame.parameters.packing
    lowest = packing.least_eigenvalue(packing.pack(G)[0])
    return float(max(np.abs(stepped - points).max() - allowed_slacks, -lowest / size))


def certify_fit(
    record: FitRecord,
    objective: FittedObjective,
    normalization: "Rows | None",
    sample: Sample,
    tol: float,
    *,
    is_infeasible: bool,
) -> Certificate:
    """Recompute the gap loss's optimality conditions, or check its proof of infeasibility."""
    frame, multipliers = sample.frame, record.multipliers
    assert multipliers
    geometry, parameters, z, Y = frame.geometry, frame.parameters, multipliers.z, multipliers.cone
    G, c, F, _ = objective
    theta, stray = frame.theta_of(G, c, F)
    coordinates, regressors = frame.split(theta)[0], frame.regressors(sample.points)
    excess = parameters.above_floor(parameters.offset + parameters.change(coordinates))
    curved = np.asarray(matrix_product(sample.points * frame.unit, G)) * frame.unit
    gradients = frame.emphasis * (curved + known_costs(frame.problem.situations, c, F) * frame.unit)
    data_gradient, sizes = (
        _data_gradient(frame, regressors, multipliers),
        norm(theta) + norm(frame.theta0),
    )
    lower, upper = sample.dual_limits(record.sigma, rounds_slacks=record.rounds_slacks)
    slopes = geometry.values(z)
    # z in the units of θ, summed as independent terms are.
    leverage = frame.row_scale.max() * norm(regressors) / math.sqrt(frame.count)

    if is_infeasible:
        margin = float(np.einsum("kj,kj", z, gradients) - np.einsum("i,i", Y, excess))
        # The G, and the change in c and F, whose gradients would be as large as the estimates'.
        G_size = (
            norm(frame.constants) / (leverage * math.sqrt(frame.count))
            + norm(frame.theta0)
            + norm(parameters.offset)
        )
        on_G, on_costs = (norm(part) for part in frame.split(data_gradient))
        cost_size = G_size * leverage / (frame.row_scale.min() * abs(regressors[0, frame.n]))
        flaws = (
            G_size * on_G
            + cost_size * on_costs
            + norm(theta) * norm(data_gradient) / _PROOF_RADIUS,
            norm(gradients) * norm(slopes - slopes.clip(lower, upper)),
            G_size * distance_from_projection(parameters.packing, Y, Y),
        )
        stationarity, feasibility, cone = (
            relative(flaw, margin) if margin > 0 else math.inf for flaw in flaws
        )
        return Certificate(stationarity, feasibility, cone, max(tol, 1 / _PROOF_RADIUS))

    balance = theta - frame.theta0 + data_gradient
    normal = multipliers.cost_normal
    if normalization is not None:
        normal = frame.along(normalization)
    if normal.size:
        normal = normal / norm(normal)
        balance -= np.einsum("i,i", normal, balance) * normal
        stray += abs(float(np.einsum("i,i", normal, theta - frame.theta0)))
    gradient_size = (
        norm(gradients - frame.constants)
        + norm(frame.constants)
        + core.ROUNDING_SHARE * leverage * sizes
        or 1.0
    )
    least = (
        core.ROUNDING_SHARE * gradient_size / leverage
    )  # for estimates of zero that need no change
    scale = sizes + leverage * norm(z) + least

    # What the rows leave of each gradient falls to the bounds. A multiplier must belong to a
    # limit that z is on.
    on_bounds = (
        gradients - (frame.alpha * record.sigma) ** 2 * z - geometry.combined(multipliers.rows)
    )
    duals = np.concatenate([on_bounds, multipliers.rows], axis=1) / gradient_size
    z_scale = scale / leverage or 1.0
    excused = sample.exactness(record.sigma) * norm(gradients - frame.constants) / gradient_size

    violations = duals.clip((lower - slopes) / z_scale, (upper - slopes) / z_scale)
    outside = norm(slopes - slopes.clip(lower, upper)) / z_scale
    unmet = max(relative(norm(violations) - excused, 1), outside)
    if frame.problem.is_exact and spreads_of(frame.problem).has_mixed_units:
        unmet = max(unmet, tol / _MOST_ERROR_IN_SPREADS * _error_in_spreads(sample, G, c, F))
    matrix_size = (
        norm(parameters.theta0)
        + norm(excess)
        + norm(parameters.floor)
        + core.ROUNDING_SHARE * sizes
        + least
    )
    cone = cone_residual(
        parameters.packing, excess / (matrix_size or 1), Y / (norm(Y) + scale or 1)
    )
    return Certificate(
        relative(norm(balance), scale),
        float(unmet),
        cone + relative(stray, matrix_size),
        tol,
    )
