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
from iqp_fast._fit.gap_loss.coordinates import GapCoordinates
from iqp_fast._fit.gap_loss.sample import Sample
from iqp_fast._fit.records import FitRecord, FittedObjective, Multipliers
from iqp_fast._forward.feasible_sets import FeasibleSets
from iqp_fast._forward.prepared import known_costs
from iqp_fast._input.statistics import statistics_of
from iqp_fast._structure.cone import cone_residual, distance_from_projection

# A proof of infeasibility rules out every model within this many times the estimates' size.
_PROOF_RADIUS = 1e6
_MOST_STANDARDIZED_ERROR = 1e-5


def _data_gradient(coords: GapCoordinates, regressors: Array, multipliers: Multipliers) -> Array:
    """Return Σ zₖφₖᵀ − Y, in θ."""
    parameters, z = coords.parameters, multipliers.z * coords.row_scale
    points, costs = (
        regressors[:, : coords.n],
        np.asarray(matrix_product(regressors[:, coords.n :].T, z)),
    )
    costs[0] *= coords.is_cost_free
    if coords.is_sparse:
        packed = np.einsum("kj,kj->j", z, points)[parameters.packing.members]
    else:
        packed = parameters.packing.pack_dense(np.asarray(matrix_product(z.T, points)))[0]
    return np.concatenate([parameters.coordinates(packed - multipliers.cone), costs.ravel()])


def _standardized_error(sample: Sample, G: Rows, c: Array, F: Array) -> float:
    """Measure how far a projected gradient step moves the decisions, and G from semidefinite.

    A norm in mixed units hides the errors of some variables, and a standardised one does not.
    """
    problem = sample.coords.problem
    std = statistics_of(problem).std
    points = sample.points * sample.coords.unit / std
    G = scaled_on_both_sides(scipy.sparse.csr_array(G), std)
    curved = np.asarray(matrix_product(points, G))
    costs = known_costs(problem.situations, c, F) * std
    if not (size := np.abs(curved).max() + np.abs(costs).max()):
        return 0.0
    stepped = FeasibleSets(problem.situations, std).nearest(points - (curved + costs) / size)
    # A decision counts as on a bound within this distance.
    allowed_slacks = np.abs(points).max() * problem.active_tol
    if problem.x0_tol is not None:
        allowed_slacks += norm(problem.x0_tol / std)
    packing = sample.coords.parameters.packing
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
    coords, multipliers = sample.coords, record.multipliers
    assert multipliers
    sets, parameters, z, Y = coords.sets, coords.parameters, multipliers.z, multipliers.cone
    G, c, F, _ = objective
    theta, stray = coords.theta_of(G, c, F)
    coordinates, regressors = coords.split(theta)[0], coords.regressors(sample.points)
    excess = parameters.above_floor(parameters.offset + parameters.change(coordinates))
    curved = np.asarray(matrix_product(sample.points * coords.unit, G)) * coords.unit
    gradients = coords.root_weights * (
        curved + known_costs(coords.problem.situations, c, F) * coords.unit
    )
    data_gradient = _data_gradient(coords, regressors, multipliers)
    sizes = norm(theta) + norm(coords.theta0)
    lower, upper = sample.dual_bounds(record.sigma, rounds_slacks=record.rounds_slacks)
    row_values = sets.values(z)
    # z in the units of θ, summed as independent terms are.
    leverage = coords.row_scale.max() * norm(regressors) / math.sqrt(coords.count)

    if is_infeasible:
        margin = float(np.einsum("kj,kj", z, gradients) - np.einsum("i,i", Y, excess))
        # The G, and the change in c and F, whose gradients would be as large as the estimates'.
        G_size = (
            norm(coords.constants) / (leverage * math.sqrt(coords.count))
            + norm(coords.theta0)
            + norm(parameters.offset)
        )
        on_G, on_costs = (norm(part) for part in coords.split(data_gradient))
        cost_size = G_size * leverage / (coords.row_scale.min() * abs(regressors[0, coords.n]))
        flaws = (
            G_size * on_G
            + cost_size * on_costs
            + norm(theta) * norm(data_gradient) / _PROOF_RADIUS,
            norm(gradients) * norm(row_values - row_values.clip(lower, upper)),
            G_size * distance_from_projection(parameters.packing, Y, Y),
        )
        stationarity, feasibility, cone = (
            relative(flaw, margin) if margin > 0 else math.inf for flaw in flaws
        )
        return Certificate(stationarity, feasibility, cone, max(tol, 1 / _PROOF_RADIUS))

    balance = theta - coords.theta0 + data_gradient
    normal = multipliers.cost_normal
    if normalization is not None:
        normal = coords.along(normalization)
    if normal.size:
        normal = normal / norm(normal)
        balance -= np.einsum("i,i", normal, balance) * normal
        stray += abs(float(np.einsum("i,i", normal, theta - coords.theta0)))
    gradient_size = (
        norm(gradients - coords.constants)
        + norm(coords.constants)
        + core.ROUNDING_SHARE * leverage * sizes
        or 1.0
    )
    # Estimates of zero that need no change have no size of their own.
    least = core.ROUNDING_SHARE * gradient_size / leverage
    scale = sizes + leverage * norm(z) + least

    # What the rows leave of each gradient falls to the bounds. A multiplier must belong to a
    # bound that z is on.
    on_bounds = gradients - (coords.alpha * record.sigma) ** 2 * z - sets.combined(multipliers.rows)
    duals = np.concatenate([on_bounds, multipliers.rows], axis=1) / gradient_size
    z_scale = scale / leverage or 1.0
    excused = (
        sample.allowed_imbalance(record.sigma) * norm(gradients - coords.constants) / gradient_size
    )

    violations = duals.clip((lower - row_values) / z_scale, (upper - row_values) / z_scale)
    outside = norm(row_values - row_values.clip(lower, upper)) / z_scale
    unmet = max(relative(norm(violations) - excused, 1), outside)
    if coords.problem.is_exact and statistics_of(coords.problem).has_mixed_units:
        unmet = max(unmet, tol / _MOST_STANDARDIZED_ERROR * _standardized_error(sample, G, c, F))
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
        relative(norm(balance), scale), float(unmet), cone + relative(stray, matrix_size), tol
    )
