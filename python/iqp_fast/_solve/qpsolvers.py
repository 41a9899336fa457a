"""To and from qpsolvers, whose problem is min ½xᵀPx + qᵀx with G x ≤ h and A x = b."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError, import_extra
from iqp_fast._common.linalg import Array, stack
from iqp_fast._common.matrices import SparseMatrix
from iqp_fast._input.arrays import as_bounds, as_rows
from iqp_fast._input.constraints import given_together
from iqp_fast._input.containers import tagged
from iqp_fast._input.problem import bounds_of, general_rows
from iqp_fast._solve.record import SolveRecord


def from_qpsolvers(problem: Any) -> dict[str, Any]:
    """Return the arguments of `solve` for a qpsolvers problem.

    Parameters
    ----------
    problem : qpsolvers.Problem
        Its ``G x ≤ h`` becomes ``A = −G`` and ``b = −h``, so `Result.u` has an entry for each row.

    Returns
    -------
    dict
        All but x0.

    Examples
    --------
    >>> import qpsolvers
    >>> problem = qpsolvers.Problem(P=np.eye(2), q=np.zeros(2), G=np.ones((1, 2)), h=np.ones(1))
    >>> result = iqp_fast.solve(x0=[0.75, 0.25], **iqp_fast.from_qpsolvers(problem))
    >>> np.array_equal(result.to_qpsolvers().q, result.c)
    True
    """
    if not all(hasattr(problem, part) for part in ("P", "q", "G", "h", "A", "b", "lb", "ub")):
        raise IqpError(f"problem is a {type(problem).__name__}; pass a qpsolvers.Problem")
    arguments = {"G0": problem.P, "c0": problem.q, "lb": problem.lb, "ub": problem.ub}
    if given_together("problem.A", problem.A, "problem.b", problem.b):
        arguments |= {"A_eq": problem.A, "b_eq": problem.b}
    if given_together("problem.G", problem.G, "problem.h", problem.h):
        rows, rhs = problem.G, problem.h
        m = np.shape(rows)[0] if np.ndim(rows) != 1 else 1
        if not tagged("problem.G", rows):
            rows = as_rows("problem.G", rows, np.size(problem.q))
        if not tagged("problem.h", rhs):
            rhs = as_bounds("problem.h", rhs, m, f"problem.G has {m} rows", math.inf)
        arguments |= {"A": rows * -1.0, "b": rhs * -1.0}
    return arguments


def to_qpsolvers(record: SolveRecord, c: Array) -> Any:
    qpsolvers, problem = import_extra("qpsolvers", "qpsolvers"), record.problem
    rows, lower, upper = general_rows(problem.blocks, len(problem.x0))
    G = record.sparse_G()
    is_sparse = isinstance(problem.G0, SparseMatrix) or G is not None or scipy.sparse.issparse(rows)
    convert: Any = scipy.sparse.csc_matrix if is_sparse else np.asarray
    parts = {"P": convert(np.array(record.dense_G()) if G is None else G.copy()), "q": c}
    equal = lower == upper
    above, below = (np.flatnonzero(np.isfinite(side) & ~equal) for side in (lower, upper))
    if len(above) + len(below):
        parts["G"] = convert(stack([-rows[above], rows[below]]))
        parts["h"] = np.concatenate([-lower[above], upper[below]])
    if equal.any():
        parts |= {"A": convert(rows[np.flatnonzero(equal)]), "b": lower[equal]}
    for name, side in zip(("lb", "ub"), bounds_of(problem.blocks, len(problem.x0)), strict=True):
        if np.isfinite(side).any():
            parts[name] = side
    return qpsolvers.Problem(**parts)
