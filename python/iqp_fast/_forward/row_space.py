"""Projections onto the span of rows, which may be dependent, and dense or sparse."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from iqp_fast._common.linalg import Array, Rows

# Below this, rows of unit length count as dependent: a singular value, or its square if sparse.
_DEPENDENT, _REFINEMENTS = 1e-10, 4


def unit_rows(rows: Any) -> tuple[Any, Array]:
    """Divide each row by its length, or by one if it has none, and return those too."""
    lengths = np.sqrt((rows * rows).sum(axis=1))
    lengths[lengths == 0] = 1
    if isinstance(rows, np.ndarray):
        return rows / lengths[:, None], lengths
    rows = rows.sorted_indices()
    rows.data /= np.repeat(lengths, np.diff(rows.indptr))
    return rows, lengths


def outside_row_space(rows: Rows, vectors: Array) -> Array:
    """Return each vector, or each row of them, less its projection onto the rows' span."""
    if not min(rows.shape):
        return vectors
    rows = unit_rows(rows)[0]
    if isinstance(rows, np.ndarray):
        return np.asarray(
            vectors - np.linalg.lstsq(rows.T, vectors.T, rcond=_DEPENDENT)[0].T @ rows
        )
    (m, n), identity = rows.shape, scipy.sparse.eye_array
    # This matrix is quasi-definite, and so needs no pivoting.
    system = scipy.sparse.block_array([[identity(n), rows.T], [rows, -_DEPENDENT * identity(m)]])
    factor = splu(system.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    left = np.concatenate([vectors.T, np.zeros((m, *vectors.shape[:-1]))])
    for _ in range(_REFINEMENTS):
        left[:n] = factor.solve(left)[:n]
    return left[:n].T
