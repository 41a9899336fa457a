"""How far packed matrices are from the semidefinite cone, by NumPy and SciPy alone."""

import math

import numpy as np
import scipy.linalg
import scipy.sparse

from iqp_fast._common.inertia import shifted_factor
from iqp_fast._common.linalg import Array, Sparse, gram, norm, relative
from iqp_fast._common.matrices import SparseMatrix
from iqp_fast._common.native import core
from iqp_fast._structure.packing import CliquePacking, Packing, row_indices

_ROUNDING = 1e-13
_SHIFTS = 10.0 ** np.arange(-14, 1)


def _projected(matrix: Array) -> Array:
    if not scipy.linalg.lapack.dpotrf(matrix.T)[1]:
        return matrix
    values, vectors = scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
    return gram(vectors[:, values > 0] * np.sqrt(values[values > 0]))


def distance_from_projection(packing: Packing, G: Array, matrix: Array) -> float:
    """Return ‖G − Π(matrix)‖, both packed."""
    if not (np.isfinite(G).all() and np.isfinite(matrix).all()):
        return math.inf
    distances = []
    for (_, found), (_, blocks) in zip(packing.stacks(G), packing.stacks(matrix), strict=True):
        if blocks.shape[1] == 1:
            distances.append(norm(found - np.maximum(blocks, 0)))
            continue
        if len(blocks) == 1:
            distances.append(norm(found[0] - _projected(blocks[0])))
            continue
        values, vectors = np.linalg.eigh(blocks)
        distances.append(
            norm(found - vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2))
        )
    return math.hypot(*distances)


def dual_cone_distance(packing: Packing, Y: Array) -> float:
    if isinstance(packing, CliquePacking) and np.isfinite(Y).all():
        return completion_distance(packing, Y)
    return distance_from_projection(packing, Y, Y)


def cone_residual(packing: Packing, G: Array, Y: Array) -> float:
    """Measure G ⪰ 0, Y ⪰ 0 and ⟨G, Y⟩ = 0 as G = Π(G − Y), or else one by one.

    G and Y come scaled. The equation is the sharper test, but an interior point misses it by the
    root of ⟨G, Y⟩.
    """
    gap = relative(abs(float(G @ Y)), core.GAP_SHARE)
    if isinstance(packing, CliquePacking) and math.isfinite(gap):
        return max(negative_part_bound(packing, G), completion_distance(packing, Y), gap)
    together = distance_from_projection(packing, G, G - Y)
    if together <= _ROUNDING:
        return together
    negative_parts = (distance_from_projection(packing, matrix, matrix) for matrix in (G, Y))
    return min(together, max(*negative_parts, gap))


def negative_part_bound(packing: CliquePacking, packed: Array) -> float:
    """Bound the norm of the negative part, for a matrix whose own norm is at most about one."""
    matrix, count = SparseMatrix(packing.unpack(packed)), len(packing.codes)
    square = 0.0
    for shift in _SHIFTS:
        factor = shifted_factor(matrix, shift)
        below = count if factor is None else min(factor.negative_count, count)
        square, count = square + (count - below) * shift * shift, below
        if not count:
            return math.sqrt(square)
    return math.inf


def _has_running_intersection(cliques: Sparse) -> bool:
    """Say if all that each clique shares with later ones lies in one of them."""
    owners, members = row_indices(cliques), cliques.indices.astype(np.intp)
    count, n = cliques.shape
    last = np.zeros(n, dtype=np.intp)
    np.maximum.at(last, members, owners)
    owners, shared = (indices[last[members] > owners] for indices in (owners, members))
    parents = np.full(count, count)
    np.minimum.at(parents, owners, last[shared])
    return bool(np.isin(parents[owners] * n + shared, row_indices(cliques) * n + members).all())


def completion_distance(packing: CliquePacking, packed: Array) -> float:
    """Bound the distance to entries that some semidefinite matrix has.

    By Grone's theorem it is enough to raise the diagonal until each clique's block is semidefinite.
    """
    if not packed.any():
        return 0.0
    cliques, (rows, columns) = packing.cliques, packing.coordinates()
    is_covered = (packing.pack((cliques.T @ cliques).tocsr())[0] != 0) | (rows == columns)
    if not (is_covered.all() and _has_running_intersection(cliques)):
        return math.inf
    raised = np.maximum(-packed[rows == columns], 0)
    for members, blocks in packing.stacks(packed):
        least = np.linalg.eigvalsh(blocks)[:, :1]
        np.maximum.at(raised, members.ravel(), np.repeat(-least, members.shape[1]))
    return norm(raised)
