"""Π(G0 − Bz)·x for a sparse G0, by SciPy's factors and other nodes than the core's."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from iqp_fast._common.linalg import TINY, Array, Sparse, norm, product, transposed_product

# The nodes end at this multiple of the spectral radius, so each Lanczos step gains over a digit.
_LAST_NODE, _LANCZOS_STEPS = 8, 20
_ERROR_PER_UNIT, _ROUNDING = 7.4, 1e-16  # of the rule, whose nodes are unit·exp(π·√(2j − ½))


def _lanczos(apply: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """Return Ritz values, and x's parts along their vectors, in columns."""
    basis, projected = (
        np.zeros((len(x), _LANCZOS_STEPS), order="F"),
        np.zeros((_LANCZOS_STEPS,) * 2),
    )
    rest = x
    for k in range(_LANCZOS_STEPS):
        basis[:, k] = rest / norm(rest)
        size = norm(rest := apply(basis[:, k]))
        for _ in range(2):
            overlaps = transposed_product(basis, rest)
            rest = rest - product(basis, overlaps)
            projected[k] += overlaps
        if norm(rest) <= 10 * _ROUNDING * size:
            break
    values, vectors = scipy.linalg.eigh(projected)
    return values, basis @ (vectors * (norm(x) * vectors[0]))


def projected_x(G0: Sparse, x: Array, z: Array, error: float) -> Array:
    """Return it to `error`·‖x‖. The nodes take the kink at zero, and Lanczos steps the rest."""
    if not x.any():
        return np.zeros_like(x)
    radius = float(abs(G0).sum(axis=0).max()) or norm(x) * norm(z) or TINY**0.25
    reach = _LAST_NODE * radius * _ERROR_PER_UNIT / max(error, _ROUNDING * radius)
    roots = np.sqrt(2 * np.arange(1, (math.log(reach) / math.pi) ** 2 / 2 + 2) - 0.5)
    nodes = _LAST_NODE * radius * np.exp(math.pi * (roots - roots[-1]))
    weights = 2 * nodes / roots

    along = float(x @ z / (x @ x))
    sides, identity = np.column_stack([x, z - along * x]), scipy.sparse.eye_array(len(x))
    is_diagonal = np.count_nonzero(diagonal := G0.diagonal()) == np.count_nonzero(G0.data)
    found = np.zeros_like(x)
    for t, weight in zip(nodes, weights, strict=True):
        if is_diagonal:
            solved = sides / (diagonal - 1j * t)[:, None]
        else:
            shifted = scipy.sparse.csc_array(G0 - 1j * t * identity)
            factor = splu(shifted, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            solved = factor.solve(sides + 0j)
        (a, b), (_, c) = sides.T @ solved
        resolved = solved @ np.array([1 - b / 2, a / 2]) / ((1 - b / 2) ** 2 - a * (along + c / 4))
        # λ²/(λ² + t²) = 1 − t·Im 1/(λ − it)
        found += weight / 2 * (x - t * resolved.imag)

    values, parts = _lanczos(lambda v: product(G0, v) - (x @ v * z + z @ v * x) / 2, x)
    taken = (values[:, None] ** 2 / (values[:, None] ** 2 + nodes**2)) @ weights / 2
    return np.asarray(found + parts @ (np.maximum(values, 0) - taken))
