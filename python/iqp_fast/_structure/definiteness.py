"""Refusing a fixed matrix that is not positive semidefinite."""

import contextlib

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from iqp_fast._common.errors import IqpError
from iqp_fast._common.matrices import Matrix
from iqp_fast._common.native import core

_LARGEST_DENSE_ORDER = 2000
_TOLERANCES = 1e-3, 1e-10  # the rough answer serves if the exact one does not converge


def _lowest_eigenvalue(G: Matrix, n: int) -> float | None:
    if n <= _LARGEST_DENSE_ORDER:
        return float(scipy.linalg.eigvalsh(G.dense(), subset_by_index=(0, 0))[0])
    # ARPACK's tolerance is relative to the eigenvalue, so it is shifted away from zero.
    operator = scipy.sparse.linalg.LinearOperator(
        (n, n), matvec=lambda v: G.multiply(np.ravel(v)) - G.norm * np.ravel(v), dtype=np.float64
    )
    start = np.random.default_rng(0).standard_normal(n)
    lowest = None
    with contextlib.suppress(scipy.sparse.linalg.ArpackError):
        for tol in _TOLERANCES:
            found = scipy.sparse.linalg.eigsh(
                operator, 1, which="SA", v0=start, tol=tol, maxiter=40
            )
            lowest = float(found[0][0]) + G.norm
    return lowest if lowest is not None and lowest < 0 else None


def require_semidefinite(G: Matrix, n: int, rounding: float, subject: str) -> None:
    """Raise unless G is semidefinite. `subject` begins the message, and ends with G's name."""
    try:
        if G.norm == 0 or G.native().is_definite(rounding):
            return
    except core.UnsuitableEstimate as error:
        raise IqpError(
            f"{subject} cannot be tested for semidefiniteness: {error}; let G move"
        ) from None
    lowest = _lowest_eigenvalue(G, n)
    shown = f"below {-rounding:.1e}" if lowest is None else f"{lowest:.3g}"
    raise IqpError(
        f"{subject} is not positive semidefinite: its lowest eigenvalue is {shown}, where rounding "
        f"explains {-rounding:.1e}; let G move, or add a multiple of the identity that covers it"
    )
