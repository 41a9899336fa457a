"""How far G is from the projection of G0 − Bz, by SciPy alone. All is in reduced variables."""

import math

import numpy as np
import scipy.linalg

from iqp_fast._common.inertia import Factor, Solver, is_definite, negative_count, shifted_factor
from iqp_fast._common.linalg import Array, low_rank_norm, norm
from iqp_fast._common.matrices import DenseMatrix, Matrix

_MOST_SKEW = 1e-6  # of vectors that count as orthonormal
_REFINEMENTS = 4


def dense_distance(G0: Array, G: Array, x: Array, z: Array) -> float:
    outer = np.outer(z, x / 2)
    values, vectors = scipy.linalg.eigh(G0 - outer - outer.T, overwrite_a=True, driver="evd")
    del outer
    vectors *= np.sqrt(np.maximum(values, 0))
    return norm(scipy.linalg.blas.dgemm(1.0, vectors, vectors, beta=-1.0, c=G, trans_b=1))


def _refining(G0: Matrix, shift: float, solve: Solver) -> Solver:
    def refined(rhs: Array) -> Array:
        solution = solve(rhs)
        for _ in range(_REFINEMENTS):
            solution += solve(rhs - G0.multiply(solution) - shift * solution)
        return solution

    return refined


def _stays_definite(refined: Solver, x: Array, z: Array) -> bool:
    """Say if G0 − Bz + shift·I is semidefinite, with R the inverse of G0 + shift·I.

    Bz = (wwᵀ − vvᵀ)/4 for w, v = t·x ± z/t, so it is when some u = w − κv has uᵀRu + 4κ² ≤ 4. For
    a singular G0, R is huge: forming u first lets the terms cancel before R magnifies them.
    """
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
        kappa += float((v @ Ru - 4 * kappa) / curvature)
    return False


def _residual(G0: Matrix, x: Array, z: Array, v: Array, mu: float) -> float:
    return norm(G0.multiply(v) - (x @ v * z + z @ v * x) / 2 + mu * v)


def _one_pair_error(G0: Matrix, refined: Solver, x: Array, z: Array, V: Array, mu: Array) -> float:
    """Bound the error for a semidefinite G0, where G0 − Bz has at most one negative eigenvalue."""
    bound = math.inf
    if len(mu):
        residual = _residual(G0, x, z, V[:, 0], mu[0])
        bound = residual * (2 + residual / mu[0])
    size = float(mu.sum())
    return size if bound > size and _stays_definite(refined, x, z) else bound


def _has_no_other_negative(
    G0: Matrix, factor: Factor | None, shift: float, x: Array, z: Array, V: Array, mu: Array
) -> bool:
    """Say if G0 − Bz + shift·I is definite once the listed eigenvalues have changed sign."""
    if isinstance(G0, DenseMatrix):
        outer = np.outer(z, x / 2)
        return is_definite(DenseMatrix(G0.values - outer - outer.T + 2 * (V * mu) @ V.T), shift)
    if factor is None:
        return False
    if len(mu) > factor.negative_count:
        return True
    root = math.sqrt(norm(x) * norm(z))
    pair = [vector * (root / (norm(vector) or 1)) for vector in (x, z)]
    vectors = np.column_stack([*pair, V * np.sqrt(2 * mu)])
    inverse_core = scipy.linalg.block_diag(np.array([[0, -2.0], [-2.0, 0]]), np.eye(len(mu)))
    refined = _refining(G0, shift, factor.solve)
    return negative_count(refined, factor.negative_count, vectors, inverse_core) == 0


def low_rank_distance(
    G0: Matrix, vectors: Array, weights: Array, x: Array, z: Array, shift: float
) -> float:
    """Bound the distance of G = G0 + V·diag(weights)·Vᵀ, but for eigenvalues above −shift.

    The first two columns must make up −Bz, and the others cancel each negative eigenvalue.
    """
    if not ((weights[2:] >= 0).all() and np.isfinite(vectors).all()):
        return math.inf
    middle = np.diag([weights[0], weights[1], 0, 0])
    middle[2, 3] = middle[3, 2] = 0.5
    mismatch = low_rank_norm(np.column_stack([vectors[:, :2], x, z]), middle)

    lengths = np.linalg.norm(vectors[:, 2:], axis=0)
    mu = weights[2:] * lengths**2
    V, mu = vectors[:, 2:][:, mu > 0] / lengths[mu > 0], mu[mu > 0]
    factor = shifted_factor(G0, shift)
    if factor and not factor.negative_count and len(mu) <= 1:
        return mismatch + _one_pair_error(G0, _refining(G0, shift, factor.solve), x, z, V, mu)
    skew = V.T @ V - np.eye(len(mu))
    if not (norm(skew) < _MOST_SKEW and _has_no_other_negative(G0, factor, shift, x, z, V, mu)):
        return math.inf
    residuals = np.array([_residual(G0, x, z, v, size) for v, size in zip(V.T, mu, strict=True)])
    return mismatch + 2 * norm(residuals) + float(residuals**2 @ (1 / mu)) + norm(skew * mu)
