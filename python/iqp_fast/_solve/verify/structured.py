"""The projection residual of a structured G, and the residuals of a proof of infeasibility."""

import math

import numpy as np
import scipy.linalg
import scipy.sparse

from iqp_fast._common.linalg import (
    TINY,
    Array,
    Sparse,
    norm,
    product,
    relative,
    scaled_columns,
    transposed_product,
)
from iqp_fast._common.matrices import SparseMatrix, sparse_form
from iqp_fast._common.records import Certificate
from iqp_fast._input.problem import Basis
from iqp_fast._solve.active_rows import ActiveRows
from iqp_fast._solve.infeasibility import Proof
from iqp_fast._solve.reduction import Reduction
from iqp_fast._solve.verify.conditions import Conditions
from iqp_fast._structure.basis import DEPENDENT, dense_columns
from iqp_fast._structure.cone import cone_residual, dual_cone_distance
from iqp_fast._structure.packing import Packing

_ROUNDING = 1e-13


def _outer(packing: Packing, z: Array, x: Array) -> Array:
    """Return Bz, packed."""
    i, j = packing.coordinates()
    return (z[i] * x[j] + x[i] * z[j]) / 2


def structure_residual(
    reduction: Reduction, conditions: Conditions, G: Sparse, z: Array, Y: Array | None
) -> float:
    """Check that G is allowed, is nearest to G0 − Bz + Y, and is complementary to Y."""
    packing, parameters = reduction.packing, reduction.parameters
    data_gradient = _outer(packing, z, reduction.x0)
    if parameters is None:
        moved = reduction.matrix(SparseMatrix(scipy.sparse.csr_array(G - reduction.blocks.E)))
        excess, stray = packing.pack(sparse_form(moved))
        Y, imbalance = excess - packing.pack(sparse_form(reduction.G0))[0] + data_gradient, 0.0
    elif Y is None or len(Y) != packing.size:
        return math.inf
    else:
        packed, stray = parameters.packed(G)
        theta = parameters.coordinates(packed - parameters.offset)
        stray += norm(packed - parameters.offset - parameters.change(theta))
        imbalance = norm(theta - parameters.theta0 + parameters.coordinates(data_gradient - Y))
        excess = parameters.above_floor(packed)
    size, scale = conditions.cone_scales(norm(excess))
    on_cone = cone_residual(packing, excess / (size or 1), Y / (scale or 1))
    return max(relative(stray, size), relative(imbalance, scale), on_cone)


def basis_residual(
    reduction: Reduction, conditions: Conditions, G: Sparse, coefficients: Array, z: Array, Y: Array
) -> float:
    """Check the projection on the user's own basis, trusting no orthonormal one made of it."""
    problem, root, x = reduction.problem, reduction.root, reduction.x0
    assert isinstance(problem.structure, Basis)
    i, j = np.divmod(problem.structure.entries, len(x))
    weights, entries = root[i] * root[j], SparseMatrix(G).entries(i, j)
    values = scaled_columns(problem.structure.values, weights)
    size, scale = conditions.cone_scales(norm(weights * entries))
    mismatch = norm(transposed_product(values, coefficients) - weights * entries)

    # The gradient must be at right angles to each matrix, but for multipliers of the fixed entries.
    gradient = weights * (entries - problem.G0.entries(i, j)) + (z[i] * x[j] + x[i] * z[j]) / 2
    gradient -= Y[reduction.packing.index(i, j)]
    lengths = np.sqrt(product(values**2, np.ones(len(i))))
    lengths[lengths == 0] = 1
    row_values = product(values, gradient) / lengths
    if (fixed := problem.fixed_variables) is not None:
        equations = dense_columns(values, np.flatnonzero(fixed[i] | fixed[j])) / lengths[:, None]
        equations /= np.linalg.norm(equations, axis=0).clip(TINY)
        row_values -= equations @ np.linalg.lstsq(equations, row_values, rcond=_ROUNDING / 100)[0]
        mismatch = max(mismatch - 10 * problem.G0_precision * norm(weights * entries), 0)
    imbalance = np.abs(row_values).max() - DEPENDENT * math.sqrt(len(row_values)) * norm(gradient)
    return max(relative(mismatch, size), relative(float(imbalance), scale))


def _negative_part(packing: Packing, d: Array, x: Array) -> float:
    """Return the norm of Bd's negative part: ‖x‖·‖d‖·‖x/‖x‖ − d/‖d‖‖²/4 on each block."""
    x_lengths, d_lengths = (np.sqrt(packing.sums(v * v)) for v in (x, d))
    x_norms, d_norms = packing.by_variable(x_lengths), packing.by_variable(d_lengths)
    gaps = x / (x_norms + (x_norms == 0)) - d / (d_norms + (d_norms == 0))
    return norm(x_lengths * d_lengths * packing.sums(gaps * gaps) / 4)


def proof_residuals(
    reduction: Reduction, rows: ActiveRows, proof: Proof, tol: float
) -> Certificate:
    """Weigh a proof's errors against its margin, so that no model within size/tol escapes it."""
    d, Y, s = proof.direction, proof.cone_multiplier, reduction.x0_norm
    fixed, parameters = reduction.problem.fixed_costs, reduction.parameters
    gradient_size = norm(reduction.c0) + s * reduction.G0_norm
    matrices = reduction.G0_norm + (gradient_size / s if s else 0)
    margin = float(d @ reduction.c0 - _ROUNDING * np.abs(d) @ reduction.entry_sizes)
    if parameters is None:
        on_cone = _negative_part(reduction.packing, d, reduction.x0)
    elif Y is None or len(Y) != parameters.packing.size:
        on_cone = math.inf
    else:
        least = parameters.above_floor(parameters.offset)
        margin -= float(Y @ least + _ROUNDING * np.abs(Y) @ np.abs(least))
        matrices += norm(least)
        on_cone = norm(parameters.coordinates(_outer(parameters.packing, d, reduction.x0) - Y))
        on_cone += dual_cone_distance(parameters.packing, Y)
    row_values = rows.row_values(d)
    flaws = (
        gradient_size * norm(d if fixed is None else d * ~fixed),
        gradient_size * norm(np.where(rows.is_equality, row_values, np.maximum(row_values, 0))),
        matrices * on_cone,
    )
    costs, feasibility, cone = (
        relative(flaw, margin) if margin > 0 else math.inf for flaw in flaws
    )
    return Certificate(costs, feasibility, cone, tol)
