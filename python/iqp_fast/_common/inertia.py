"""Solves with G0 + shift·I, and the count of its negative eigenvalues, by SciPy alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from iqp_fast._common.linalg import Array, Sparse, product, transposed_product
from iqp_fast._common.matrices import DenseMatrix, FactorMatrix, Matrix

Solver = Callable[[Array], Array]

_EIGENVALUE_ROUNDING = 1e-15  # a share of the largest
_SOLVE_TOLERANCE = 1e-8  # enough to count signs


@dataclass(eq=False)
class Factor:
    solve: Solver
    negative_count: int


def _of_factor_model(G0: FactorMatrix, shift: float) -> Factor | None:
    exposures, diagonal = G0.exposures, G0.specific + shift
    if not diagonal.all():
        return None
    capacitance = np.diag(G0.signs)
    for start in range(0, len(diagonal), 4096):
        panel = slice(start, start + 4096)
        capacitance += exposures[panel].T @ (exposures[panel] / diagonal[panel, None])
    values, vectors = np.linalg.eigh(capacitance)
    # By Sylvester's law of inertia.
    terms = int((diagonal < 0).sum()) + G0.negative_factors

    def solve(rhs: Array) -> Array:
        factors = vectors @ (vectors.T @ transposed_product(exposures, rhs / diagonal) / values)
        return (rhs - product(exposures, factors)) / diagonal

    return Factor(solve, terms and terms - int((values < 0).sum()))


def _of_sparse(G0: Sparse, shift: float) -> Factor | None:
    matrix = scipy.sparse.csc_array(G0 + shift * scipy.sparse.eye_array(G0.shape[0]))
    diagonal = matrix.diagonal()
    if diagonal.min() > 0 and (np.asarray(abs(matrix).sum(axis=1)) <= 1.9995 * diagonal).all():
        # Definite by Gershgorin's theorem, so no factor is needed, however it would fill in.
        jacobi = scipy.sparse.diags_array(1 / diagonal)
        return Factor(
            lambda rhs: scipy.sparse.linalg.cg(matrix, rhs, rtol=_SOLVE_TOLERANCE, M=jacobi)[0], 0
        )
    try:
        lu = scipy.sparse.linalg.splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # exactly singular
        return None
    if not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    return Factor(lu.solve, int((~(lu.U.diagonal() > 0)).sum()))


def shifted_factor(G0: Matrix, shift: float) -> Factor | None:
    """Factor G0 + shift·I. Return None on a breakdown, or if a dense matrix is not definite."""
    if isinstance(G0, FactorMatrix):
        return _of_factor_model(G0, shift)
    if not isinstance(G0, DenseMatrix):
        return _of_sparse(G0.values, shift)
    try:
        lower = scipy.linalg.cho_factor(G0.values + shift * np.eye(len(G0.values)))
    except np.linalg.LinAlgError:
        return None
    return Factor(lambda rhs: scipy.linalg.cho_solve(lower, rhs), 0)


def is_definite(G0: Matrix, shift: float) -> bool:
    factor = shifted_factor(G0, shift)
    return factor is not None and factor.negative_count == 0


def negative_count(solve: Solver, count: int, vectors: Array, inverse_core: Array) -> int:
    """Count the negative eigenvalues of A + V·core·Vᵀ, by Haynsworth's formula.

    `solve` and `count` are those of A. For a singular A the solves are huge and cancel. So V is
    first made orthonormal in their metric, and the cancellation comes before the last solve.
    """
    transform = np.eye(len(inverse_core))
    for is_last in (False, False, True):
        gram = vectors.T @ np.column_stack([solve(column) for column in vectors.T])
        if not is_last:
            values, rotation = np.linalg.eigh((gram + gram.T) / 2)
            core_size = np.abs(transform.T @ inverse_core @ transform).max()
            rotation /= np.sqrt(
                np.abs(values) + _EIGENVALUE_ROUNDING * np.abs(values).max() + core_size
            )
            vectors, transform = vectors @ rotation, transform @ rotation
    capacitance = transform.T @ inverse_core @ transform + (gram + gram.T) / 2
    gained, given = (int((np.linalg.eigvalsh(m) > 0).sum()) for m in (capacitance, inverse_core))
    return count + gained - given
