"""Checking a matrix that should be symmetric, and taking its symmetric part."""

from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._base import memory
from iqp_fast._base.errors import IqpError, warn
from iqp_fast._base.linalg import Array, Sparse
from iqp_fast._base.native import core
from iqp_fast._input.arrays import as_real, as_sparse, check_finite

_ROUNDING_ULPS = 100


def _check_shape(name: str, shape: tuple[int, ...], n: int, because: str) -> None:
    if shape != (n, n):
        way_out = f"pass np.diag({name}) for a diagonal" if shape == (n,) else f"make it ({n}, {n})"
        raise IqpError(f"{name} has shape {shape}, but {because}; {way_out}")


def _judge(name: str, given: Any, triangles: tuple[float, float], gap: float, mirror: str) -> None:
    """Refuse or report asymmetry. `triangles` holds the largest magnitude below and above."""
    dtype = given.dtype if given.dtype.kind == "f" and given.dtype.itemsize < 8 else np.float64
    largest = max(*triangles, float(np.abs(given.diagonal().astype(np.float64)).max()))
    if gap <= _ROUNDING_ULPS * float(np.finfo(dtype).eps) * largest:
        return
    if min(triangles) == 0:
        raise IqpError(
            f"{name} has only its {'lower' if triangles[0] else 'upper'} triangle filled, which is "
            f"ambiguous. If it stands for a symmetric matrix, as in OSQP, mirror it: "
            f"{name} + {name}.T - {mirror}({name}.diagonal()). If x @ {name} @ x is meant as "
            f"written, halve it: ({name} + {name}.T) / 2"
        )
    warn(
        f"{name} is not symmetric: it differs from its transpose by up to {gap:.3g}, where its "
        f"largest entry is {largest:.3g}. Using ({name} + {name}.T) / 2"
    )


def symmetric_dense(name: str, value: Any, n: int, because: str) -> Array:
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
        _judge(name, given, (above, below) if transposed else (below, above), gap, "np.diag")
    return symmetric


def symmetric_sparse(name: str, value: Any, n: int, because: str) -> Sparse:
    _check_shape(name, value.shape, n, because)
    matrix = as_sparse(name, value)
    gap = float(np.abs((matrix - matrix.T).data).max(initial=0))
    if not gap:
        return matrix
    below, above = (
        np.abs(scipy.sparse.tril(m, -1).data).max(initial=0) for m in (matrix, matrix.T)
    )
    _judge(name, matrix.astype(value.dtype), (below, above), gap, "scipy.sparse.diags")
    return as_sparse(name, matrix / 2 + matrix.T / 2)
