"""Checking a matrix that should be symmetric, and taking its symmetric part."""

from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, warn
from iqp_fast._common.linalg import Array, Sparse
from iqp_fast._common.native import core
from iqp_fast._input.arrays import as_real, as_sparse, check_finite, precision_of

_ROUNDING_ULPS = 100

# For each kind of container, code that mirrors one triangle of G, and code that halves it.
_MIRRORED = "np.asarray(G) + np.asarray(G).T - np.diag(np.diag(G))"
_HALVED = "(np.asarray(G) + np.asarray(G).T) / 2"
_REPAIRS = {
    "numpy": ("G + G.T - np.diag(np.diag(G))", "(G + G.T) / 2"),
    "scipy": ("G + G.T - scipy.sparse.diags(G.diagonal(), dtype=float)", "(G + G.T) / 2"),
    "pandas": ("G.where(G != 0, G.T)", "(G + G.T) / 2"),
    "xarray": ("G.where(G != 0, G.values.T)", "(G + G.values.T) / 2"),
    "cvxopt": ("G + G.T - cvxopt.spdiag(G[:: G.size[0] + 1])", "(G + G.T) / 2"),
    "polars": (
        f"type(G)({_MIRRORED}, G.columns, orient='row')",
        f"type(G)({_HALVED}, G.columns, orient='row')",
    ),
}


def _check_shape(name: str, shape: tuple[int, ...], n: int, because: str) -> None:
    if shape != (n, n):
        diagonal = f"np.diag({name})"
        if getattr(name, "axes", [None])[0] is not None:
            diagonal = "a labelled square matrix"
        advice = f"pass {diagonal} for a diagonal" if shape == (n,) else f"make it ({n}, {n})"
        raise IqpError(f"{name} has shape {shape}, but {because}; {advice}")


def _report_asymmetry(
    name: str, given: Any, triangles: tuple[float, float], gap: float, library: str
) -> None:
    """Refuse asymmetry, or warn. `triangles` holds the largest magnitude below and above."""
    largest = max(*triangles, float(np.abs(given.diagonal().astype(np.float64)).max()))
    if gap <= _ROUNDING_ULPS * precision_of(given) * largest:
        return
    if min(triangles) == 0:
        repairs = _REPAIRS.get(library, (_MIRRORED, _HALVED))
        mirrored, halved = (code.replace("G", name) for code in repairs)
        raise IqpError(
            f"{name} has only its {'lower' if triangles[0] else 'upper'} triangle filled, which is "
            f"ambiguous. If it stands for a symmetric matrix, as in OSQP, mirror it: "
            f"{mirrored}. If x @ {name} @ x is meant as written, halve it: {halved}"
        )
    warn(
        f"{name} is not symmetric: it differs from its transpose by up to {gap:.3g}, where its "
        f"largest entry is {largest:.3g}. Using the mean of the two"
    )


def symmetric_dense(name: str, value: Any, n: int, because: str, library: str = "") -> Array:
    given = as_real(name, value)
    if given.size == 1:
        given = given.reshape(1, 1)
    _check_shape(name, given.shape, n, because)
    transposed = given.flags.f_contiguous
    ordered = given.T if transposed else given
    copies = 1 if ordered.flags.c_contiguous and given.dtype == np.float64 else 2
    memory.require(
        (copies + 1) * n * n,
        f"a dense {name} of order {n}",
        "pass it as a sparse matrix or a FactorModel",
    )
    symmetric, finite, below, above, gap = core.symmetrize(
        np.require(ordered, np.float64, ["C", "A"])
    )
    if not finite:
        with np.errstate(over="ignore"):
            check_finite(name, given.astype(np.float64))
    if gap:
        library = library or ("numpy" if isinstance(value, np.ndarray) else "")
        _report_asymmetry(
            name, given, (above, below) if transposed else (below, above), gap, library
        )
    return symmetric


def symmetric_sparse(name: str, value: Any, n: int, because: str, library: str = "") -> Sparse:
    _check_shape(name, value.shape, n, because)
    matrix = as_sparse(name, value)
    gap = float(np.abs((matrix - matrix.T).data).max(initial=0))
    if not gap:
        return matrix
    below, above = (
        np.abs(scipy.sparse.tril(m, -1).data).max(initial=0) for m in (matrix, matrix.T)
    )
    _report_asymmetry(name, matrix.astype(value.dtype), (below, above), gap, library or "scipy")
    return as_sparse(name, matrix / 2 + matrix.T / 2)
