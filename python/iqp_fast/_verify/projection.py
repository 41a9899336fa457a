"""How far G is from the projection of G0 − Bz, by SciPy alone. All is in reduced variables."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from iqp_fast._base.linalg import Array, Sparse, low_rank_norm, norm, product, transposed_product
from iqp_fast._base.matrices import DenseMatrix, FactorMatrix, Matrix

Solver = Callable[[Array], Array]

_REFINEMENTS = 4


def dense_distance(G0: Array, G: Array, x: Array, z: Array) -> float:
    outer = np.outer(z, x / 2)
    values, vectors = scipy.linalg.eigh(G0 - outer - outer.T, overwrite_a=True, driver="evd")
    del outer
    vectors *= np.sqrt(np.maximum(values, 0))
    return norm(scipy.linalg.blas.dgemm(1.0, vectors, vectors, beta=-1.0, c=G, trans_b=1))


def _factor_solver(G0: FactorMatrix, shift: float) -> Solver | None:
    exposures, diagonal = G0.exposures, G0.specific + shift
    if not diagonal.all():
        return None
    capacitance = np.eye(G0.rank)
    for start in range(0, len(diagonal), 4096):
        panel = slice(start, start + 4096)
        capacitance += exposures[panel].T @ (exposures[panel] / diagonal[panel, None])
    values, vectors = np.linalg.eigh(capacitance)
    # By Sylvester's law of inertia.
    if (negative := (diagonal < 0).sum()) and (values <= 0).sum() != negative:
        return None

    def solve(rhs: Array) -> Array:
        factors = vectors @ (vectors.T @ transposed_product(exposures, rhs / diagonal) / values)
        return (rhs - product(exposures, factors)) / diagonal

    return solve


def _sparse_solver(G0: Sparse, shift: float) -> Solver | None:
    matrix = scipy.sparse.csc_array(G0 + shift * scipy.sparse.eye_array(G0.shape[0]))
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        return None
    if (np.asarray(abs(matrix).sum(axis=1)) <= 1.9995 * diagonal).all():
        # Definite by Gershgorin's theorem, so no factor is needed, however it would fill in.
        jacobi = scipy.sparse.diags_array(1 / diagonal)
        return lambda rhs: scipy.sparse.linalg.cg(matrix, rhs, rtol=1e-8, M=jacobi)[0]
    try:
        lu = scipy.sparse.linalg.splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # exactly singular
        return None
    is_definite = np.array_equal(lu.perm_r, lu.perm_c) and lu.U.diagonal().min() > 0
    return lu.solve if is_definite else None


def definite_solver(G0: Matrix, shift: float) -> Solver | None:
    """Solves with G0 + shift·I, or None when that is not positive definite."""
    if isinstance(G0, FactorMatrix):
        return _factor_solver(G0, shift)
    if not isinstance(G0, DenseMatrix):
        return _sparse_solver(G0.values, shift)
    try:
        factor = scipy.linalg.cho_factor(G0.values + shift * np.eye(len(G0.values)))
    except np.linalg.LinAlgError:
        return None
    return lambda rhs: scipy.linalg.cho_solve(factor, rhs)


def _stays_definite(G0: Matrix, shift: float, solve: Solver, x: Array, z: Array) -> bool:
    """Whether G0 − Bz + shift·I is semidefinite, with R the inverse of G0 + shift·I.

    Bz = (wwᵀ − vvᵀ)/4 for w, v = t·x ± z/t, so it is when some u = w − κv has uᵀRu + 4κ² ≤ 4. For
    a singular G0, R is huge: forming u first lets the terms cancel before R magnifies them.
    """

    def refined(rhs: Array) -> Array:
        solution = solve(rhs)
        for _ in range(_REFINEMENTS):
            solution += solve(rhs - G0.multiply(solution) - shift * solution)
        return solution

    if not (x.any() and z.any()):
        return True
    t = math.sqrt(math.sqrt(abs(z @ refined(z))) / math.sqrt(abs(x @ refined(x))))
    w, v = t * x + z / t, t * x - z / t
    curvature, kappa = v @ refined(v) + 4, 0.0
    for _ in range(2 * _REFINEMENTS):
        u = w - kappa * v
        Ru = refined(u)
        if u @ Ru + 4 * kappa**2 <= 4:
            return True
        kappa += (v @ Ru - 4 * kappa) / curvature
    return False


def low_rank_distance(
    G0: Matrix, vectors: Array, weights: Array, x: Array, z: Array, shift: float
) -> float:
    """A bound for G = G0 + V·diag(weights)·Vᵀ, blind to negative eigenvalues above −shift.

    The first two columns must make up −Bz. Once G0 is semidefinite, G0 − Bz has at most one
    negative eigenvalue, and the third column must cancel it.
    """
    solve = definite_solver(G0, shift)
    if solve is None or not weights[2] >= 0:
        return math.inf
    middle = np.diag([weights[0], weights[1], 0, 0])
    middle[2, 3] = middle[3, 2] = 0.5
    mismatch = low_rank_norm(np.column_stack([vectors[:, :2], x, z]), middle)

    length, bound = norm(vectors[:, 2]), math.inf
    if mu := weights[2] * length * length:
        v = vectors[:, 2] / length
        residual = norm(G0.multiply(v) - (x @ v * z + z @ v * x) / 2 + mu * v)
        bound = residual * (2 + residual / mu)
    if bound > mu and _stays_definite(G0, shift, solve, x, z):
        bound = mu
    return mismatch + bound
