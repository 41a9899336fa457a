"""The projection residual of a structured G, and the residuals of a proof of infeasibility."""

import math

import numpy as np
import scipy.linalg
import scipy.sparse

from iqp_fast._base.linalg import Array, Sparse, gram, norm
from iqp_fast._base.matrices import SparseMatrix, sparse_form
from iqp_fast._base.records import Certificate
from iqp_fast._solver.infeasibility import Proof
from iqp_fast._solver.packing import Packing
from iqp_fast._solver.parameters import Parameters
from iqp_fast._solver.reduction import Reduction
from iqp_fast._solver.rows import ActiveRows
from iqp_fast._verify.conditions import relative

_ROUNDING = 1e-13
_GAP_SHARE = 1e-3


def _projected(matrix: Array) -> Array:
    if not scipy.linalg.lapack.dpotrf(matrix.T)[1]:
        return matrix
    values, vectors = scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
    return gram(vectors[:, values > 0] * np.sqrt(values[values > 0]))


def distance_from_projection(packing: Packing, G: Array, matrix: Array) -> float:
    """‖G − Π(matrix)‖, both packed."""
    if not (np.isfinite(G).all() and np.isfinite(matrix).all()):
        return math.inf
    distances = []
    for (_, own), (_, blocks) in zip(packing.stacks(G), packing.stacks(matrix), strict=True):
        if blocks.shape[1] == 1:
            distances.append(norm(own - np.maximum(blocks, 0)))
            continue
        if len(blocks) == 1:
            distances.append(norm(own[0] - _projected(blocks[0])))
            continue
        values, vectors = np.linalg.eigh(blocks)
        distances.append(
            norm(own - vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2))
        )
    return math.hypot(*distances)


def _outer(packing: Packing, z: Array, x: Array) -> Array:
    """Bz, packed."""
    i, j = packing.coordinates()
    return (z[i] * x[j] + x[i] * z[j]) / 2


def block_distance(reduction: Reduction, G: Sparse, z: Array) -> float:
    split, packing = reduction.blocks, reduction.packing
    moved = reduction.matrix(SparseMatrix(scipy.sparse.csr_array(G - split.E)))
    packed, outside = packing.pack(sparse_form(moved))
    target = packing.pack(sparse_form(reduction.G0))[0] - _outer(packing, z, reduction.x0)
    return outside + distance_from_projection(packing, packed, target)


def parameter_distance(
    parameters: Parameters, G: Sparse, pull: Array, Y: Array, scale: float
) -> float:
    """G is in the subspace, is nearest to G0 − pull + Y there, and is complementary to Y."""
    packed, outside = parameters.packed(G)
    theta = parameters.coordinates(packed - parameters.offset)
    outside += norm(packed - parameters.offset - parameters.change(theta))
    stationarity = norm(theta - parameters.theta0 + parameters.coordinates(pull - Y))
    excess = parameters.above_floor(packed)
    return max(outside, stationarity, _complementarity(parameters.packing, excess, Y, scale))


def _complementarity(packing: Packing, G: Array, Y: Array, scale: float) -> float:
    """G ⪰ 0, Y ⪰ 0 and ⟨G, Y⟩ = 0: as one equation, or else one by one.

    The equation is the sharper, but an interior point misses it by the root of ⟨G, Y⟩.
    """
    together = distance_from_projection(packing, G, G - Y)
    if together <= _ROUNDING * scale:
        return together
    negative_parts = (distance_from_projection(packing, matrix, matrix) for matrix in (G, Y))
    return min(together, max(*negative_parts, relative(abs(float(G @ Y)), _GAP_SHARE * scale)))


def structure_distance(
    reduction: Reduction, G: Sparse, z: Array, Y: Array | None, scale: float
) -> float:
    if (parameters := reduction.parameters) is None:
        return block_distance(reduction, G, z)
    if Y is None or len(Y) != parameters.packing.size:
        return math.inf
    return parameter_distance(parameters, G, _outer(parameters.packing, z, reduction.x0), Y, scale)


def _negative_part(packing: Packing, d: Array, x: Array) -> float:
    """Of Bd on the blocks. On each it is ‖x‖·‖d‖·‖x/‖x‖ − d/‖d‖‖²/4, which does not cancel."""
    x_lengths, d_lengths = (np.sqrt(packing.sums(v * v)) for v in (x, d))
    x_spread, d_spread = packing.spread(x_lengths), packing.spread(d_lengths)
    gaps = x / (x_spread + (x_spread == 0)) - d / (d_spread + (d_spread == 0))
    return norm(x_lengths * d_lengths * packing.sums(gaps * gaps) / 4)


def proof_residuals(
    reduction: Reduction, rows: ActiveRows, proof: Proof, tol: float
) -> Certificate:
    """Flaws are weighed against the margin: no model within 1/tol times the data's size escapes."""
    d, Y, s = proof.direction, proof.cone_multiplier, reduction.x0_norm
    fixed, parameters = reduction.problem.fixed_costs, reduction.parameters
    forces = norm(reduction.c0) + s * reduction.G0_norm
    matrices = reduction.G0_norm + (forces / s if s else 0)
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
        on_cone += distance_from_projection(parameters.packing, Y, Y)
    slopes = rows.slopes(d)
    flaws = (
        forces * norm(d if fixed is None else d * ~fixed),
        forces * norm(np.where(rows.is_equality, slopes, np.maximum(slopes, 0))),
        matrices * on_cone,
    )
    costs, feasibility, cone = (
        relative(flaw, margin) if margin > 0 else math.inf for flaw in flaws
    )
    return Certificate(costs, feasibility, cone, tol)
