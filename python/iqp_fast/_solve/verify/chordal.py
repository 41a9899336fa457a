"""How far matrices on a chordal pattern are from semidefinite, with nothing dense."""

import math

import numpy as np

from iqp_fast._common.linalg import Array, Sparse, norm
from iqp_fast._common.matrices import SparseMatrix
from iqp_fast._solve.verify.inertia import shifted_factor
from iqp_fast._structure.packing import CliquePacking, row_indices

_SHIFTS = 10.0 ** np.arange(-14, 1)


def negative_part_bound(packing: CliquePacking, packed: Array) -> float:
    """Bounds the norm of the negative part, for a matrix whose own norm is at most about one."""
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
    """Whether all that each clique shares with later ones lies in one of them."""
    owners, members = row_indices(cliques), cliques.indices.astype(np.intp)
    count, n = cliques.shape
    last = np.zeros(n, dtype=np.intp)
    np.maximum.at(last, members, owners)
    owners, shared = (indices[last[members] > owners] for indices in (owners, members))
    parents = np.full(count, count)
    np.minimum.at(parents, owners, last[shared])
    return bool(np.isin(parents[owners] * n + shared, row_indices(cliques) * n + members).all())


def completion_distance(packing: CliquePacking, packed: Array) -> float:
    """Bounds the distance to entries that some semidefinite matrix has.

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
