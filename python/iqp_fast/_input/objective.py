"""A symmetric matrix argument, in any of its three forms."""

from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError
from iqp_fast._common.matrices import DenseMatrix, FactorMatrix, Matrix, SparseMatrix
from iqp_fast._input.alignment import Axis
from iqp_fast._input.containers import without_cvxopt
from iqp_fast._input.factor_model import FactorModel
from iqp_fast._input.shared_estimate import current_estimate
from iqp_fast._input.symmetry import symmetric_dense, symmetric_sparse


def aligned_estimate(name: str, G0: Any, variables: Axis) -> Any:
    return G0.in_order_of(variables) if isinstance(G0, FactorModel) else variables.square(name, G0)


def checked_estimate(name: str, G0: Any, n: int, because: str, library: str) -> Matrix:
    """Check a symmetric matrix. `library` is that of the container in which it came."""
    if G0 is None:
        return SparseMatrix(scipy.sparse.csr_array((n, n)))

    def dense() -> DenseMatrix:
        return DenseMatrix(symmetric_dense(name, G0, n, because, library))

    if isinstance(G0, np.ndarray):
        shared = current_estimate.get()
        return shared.checked(G0, n, dense) if shared else dense()
    if isinstance(G0, FactorMatrix):
        if len(G0.specific) != n:
            raise IqpError(
                f"{name} has {len(G0.specific)} variables, but {because}; make them agree"
            )
        return G0
    if hasattr(G0, "P") and hasattr(G0, "q"):
        raise IqpError("G0 is a qpsolvers.Problem; call solve(x0=x0, **from_qpsolvers(problem))")
    G0 = without_cvxopt(G0)
    if scipy.sparse.issparse(G0):
        return SparseMatrix(symmetric_sparse(name, G0, n, because, library))
    return dense()
