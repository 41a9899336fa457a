"""Products and norms through SciPy's BLAS. NumPy's own BLAS threads would compete with it."""

import math
from typing import Any, TypeAlias, cast

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = "scipy.sparse.csr_array[np.float64]"
Rows: TypeAlias = "Array | Sparse"

TINY = 1e-300  # keeps a divisor or the argument of a logarithm positive
_LONGEST_BLAS_VECTOR = 2**30


def norm(array: Array) -> float:
    """Return the Euclidean or Frobenius norm, safe from overflow."""
    flat = array.ravel(order="K")
    if flat.size > _LONGEST_BLAS_VECTOR:
        return math.hypot(*map(norm, np.array_split(flat, 2)))
    return float(blas.dnrm2(flat)) if flat.size else 0.0


def product(matrix: Rows, vector: Array) -> Array:
    if not isinstance(matrix, np.ndarray) or matrix.size == 0:
        return np.asarray(matrix @ vector)
    if matrix.flags.f_contiguous:
        return np.asarray(blas.dgemv(1.0, matrix, vector))
    return np.asarray(blas.dgemv(1.0, matrix.T, vector, trans=1))


def transposed_product(matrix: Rows, vector: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return product(matrix.T, vector)
    return np.asarray(matrix.T @ vector)


def magnitudes_of(rows: Rows) -> Rows:
    return cast("Rows", abs(rows))


def indicator(mask: Mask) -> Array:
    return mask.astype(np.float64)


def row_maxima(magnitudes: Rows) -> Array:
    if isinstance(magnitudes, np.ndarray):
        return np.asarray(magnitudes.max(axis=1))
    maxima = np.zeros(magnitudes.shape[0])
    filled = np.diff(magnitudes.indptr) > 0
    maxima[filled] = np.maximum.reduceat(magnitudes.data, magnitudes.indptr[:-1][filled])
    return maxima


def low_rank_norm(vectors: Array, core: Array) -> float:
    """Return ‖V·core·Vᵀ‖, through a QR factor so that terms which cancel cost no accuracy."""
    if vectors.size == 0:
        return 0.0
    triangle = lapack.dgeqrf(vectors)[0][: vectors.shape[1]]
    for row in range(1, len(triangle)):
        triangle[row, :row] = 0
    return norm(triangle @ core @ triangle.T)


def stack(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    dense = [part for part in parts if isinstance(part, np.ndarray)]
    if len(dense) == len(parts):
        return np.concatenate(dense)
    stacked: Rows = scipy.sparse.vstack([scipy.sparse.csr_array(part) for part in parts], "csr")
    return stacked


def scaled_columns(matrix: Rows, factors: Array) -> Rows:
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    scaled = matrix.copy()
    scaled.data *= factors[matrix.indices]
    return scaled


def scaled_on_both_sides(matrix: Sparse, factors: Array) -> Sparse:
    """Return diag(factors)·matrix·diag(factors). A symmetric matrix stays exactly so."""
    scaled = matrix.sorted_indices()
    scaled.data *= factors[scaled.indices] * np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def matrix_product(left: Rows, right: Rows) -> Rows:
    """Return left·right, which is sparse only if both are."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray) and left.size and right.size:
        return np.asarray(blas.dgemm(1.0, right.T, left.T).T)
    return cast("Rows", left @ right)


def gram(rows: Rows) -> Array:
    """Return rows·rowsᵀ."""
    if not isinstance(rows, np.ndarray):
        return np.asarray((rows @ rows.T).toarray())
    return np.asarray(blas.dgemm(1.0, rows.T, rows.T, trans_a=1)) if rows.size else rows @ rows.T


def compressed(matrix: Sparse) -> tuple[NDArray[Any], NDArray[Any], Array]:
    """Return the three arrays as which the core takes a sparse matrix."""
    return matrix.indptr, matrix.indices, matrix.data


def rms(values: Array) -> float:
    return norm(values) / math.sqrt(max(values.size, 1))


def relative(error: float, scale: float) -> float:
    """Return error/scale, or infinity if either is not finite, so that NaN never passes."""
    if not math.isfinite(error + scale):
        return math.inf
    return float(error / scale if scale else error)
