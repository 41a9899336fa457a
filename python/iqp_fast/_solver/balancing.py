"""Scales that bring the entries of a problem near one, whatever its units."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from iqp_fast._base.linalg import Array, Indices, Sparse

_LONG_ROW = 50


def least_squares_solution(matrix: Sparse, target: Array, ridge: Array | float) -> Array:
    """Of ‖matrix·x − target‖² + Σ ridge·x². Long rows stay out of the normal matrix."""
    is_long, count = np.diff(matrix.indptr) > _LONG_ROW, matrix.shape[1]
    short, long = matrix[np.flatnonzero(~is_long)], matrix[np.flatnonzero(is_long)]
    normal: Any = short.T @ short + scipy.sparse.diags_array(np.broadcast_to(ridge, count))
    if is_long.any():
        corner = -scipy.sparse.eye_array(long.shape[0])
        normal = scipy.sparse.block_array([[normal, long.T], [long, corner]])
    factor = scipy.sparse.linalg.splu(
        scipy.sparse.csc_array(normal), diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    return np.asarray(factor.solve(np.concatenate([short.T @ target[~is_long], target[is_long]])))[
        :count
    ]


def balancing_logs(
    factors: Indices, sizes: Array, count: int, weights: Array | float = 1.0
) -> Array:
    """The logarithms of `count` scales, so that each size times its scales is near one.

    `factors` has a row for each size, which lists its scales, with −1 for none.
    """
    terms, places = np.nonzero(factors >= 0)
    roots = np.sqrt(np.broadcast_to(weights, len(sizes)))
    matrix = scipy.sparse.csr_array(
        (roots[terms], (terms, factors[terms, places])), shape=(len(sizes), count)
    )
    return least_squares_solution(matrix, -roots * np.log(sizes), 1e-8)
