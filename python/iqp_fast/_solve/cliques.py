"""Choosing between dense blocks and the cliques of a chordal extension, for a pattern."""

from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from iqp_fast._common import memory
from iqp_fast._common.errors import TooLargeError
from iqp_fast._common.linalg import compressed
from iqp_fast._common.native import core
from iqp_fast._input.problem import Pattern, Problem
from iqp_fast._structure.parameters import LARGEST_COMPONENT, MOST_PARAMETERS, WHAT_WORKS
from iqp_fast._structure.split import block_codes, nonzero_pattern

# For the factor of the Newton system on the cliques, with its pattern and temporaries.
_BYTES_PER_FACTOR_ENTRY = 100
# Dense steps are the more accurate, so they stay while a step takes fewer flops than this.
_QUICK_FLOPS = 2e7
# A dense step's flops for each cube of a block's order, and LAPACK's lead over a sparse factor.
_FLOPS_PER_CUBE, _DENSE_SPEEDUP = 60, 6


def _extension(problem: Problem) -> core.ChordalExtension:
    most = min(core.MOST_FACTOR_ENTRIES, memory.available_bytes() / _BYTES_PER_FACTOR_ENTRY)
    return core.ChordalExtension(compressed(nonzero_pattern(problem)[0]), most)


def with_cliques(problem: Problem) -> Problem:
    """Return the problem, with cliques for its pattern if they are cheaper than dense blocks."""
    if not isinstance(problem.structure, Pattern) or block_codes(problem) is not None:
        return problem
    pattern = nonzero_pattern(problem)[0]
    orders = np.bincount(connected_components(pattern, directed=False)[1]).astype(np.float64)
    count = (pattern.nnz + orders.sum()) / 2 - np.count_nonzero(orders == 1)
    dense_flops = count**3 / 3 + _FLOPS_PER_CUBE * (orders**3).sum()
    if dense_flops <= _QUICK_FLOPS:
        return problem
    extension = _extension(problem)
    members, starts = extension.cliques.members, extension.cliques.starts
    is_dense_possible = count <= MOST_PARAMETERS and orders.max() <= LARGEST_COMPONENT
    if is_dense_possible and (not len(members) or dense_flops < _DENSE_SPEEDUP * extension.flops):
        return problem
    parts, shape = (np.ones(len(members)), members, starts), (len(starts) - 1, len(problem.c0))
    return replace(problem, structure=Pattern(scipy.sparse.csr_array(parts, shape, copy=True)))


def too_large_cliques(problem: Problem) -> TooLargeError:
    extension = _extension(problem)
    return TooLargeError(
        f"structure='pattern' needs a semidefinite block for each clique of the pattern's chordal "
        f"extension. The largest clique has at least {extension.largest_clique:,} variables and "
        f"the fill is at least {extension.fill:,} entries, which is too much to factor; bands and "
        f"narrow grids have small cliques, and {WHAT_WORKS}"
    )
