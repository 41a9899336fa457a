"""From a CVXPY problem to the arguments of `solve` and `fit`."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from iqp_fast._calibrate.compiler import Compiler, ParametricProblem
from iqp_fast._calibrate.expressions import (
    ByExpression,
    dual_sign,
    free_places,
    is_equality,
    name_of,
)
from iqp_fast._calibrate.problems import check_problem, fixed_values
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Sparse

_MOST_DENSE_ENTRIES, _MOST_SPARSE_SHARE = 250_000, 0.1


def _needs_more_variables(node: Any) -> IqpError:
    return IqpError(
        f"{name_of(node)} needs extra variables or a cone, or ties the entries of one, so it is no "
        "QP in the problem's own; use iqp_fast.calibrate, which takes the problem as it is"
    )


def _stored(matrix: Sparse) -> Any:
    size = matrix.shape[0] * matrix.shape[1]
    is_sparse = size > _MOST_DENSE_ENTRIES and matrix.nnz < _MOST_SPARSE_SHARE * size
    return matrix if is_sparse else matrix.toarray()


def _inequalities(rows: Sparse, rhs: Array) -> dict[str, Any]:
    """Return rows·x ≥ rhs as arguments: single entries as bounds, without empty rows that hold."""
    rows.eliminate_zeros()
    counts, found = np.diff(rows.indptr), {}
    single = rows[np.flatnonzero(counts == 1)]
    for name, sign in ("lb", 1), ("ub", -1):
        if (on_side := sign * single.data > 0).any():
            side = np.full(rows.shape[1], -np.inf)
            np.maximum.at(
                side, single.indices[on_side], (rhs[counts == 1] / np.abs(single.data))[on_side]
            )
            found[name] = sign * side + 0.0
    if (general := np.flatnonzero((counts > 1) | ((counts == 0) & (rhs > 0)))).size:
        found |= {"A": _stored(rows[general]), "b": rhs[general]}
    return found


def _substituted(rows: Any, targets: Any) -> Any:
    """Solve rows·Y = targets if each row defines one variable by others, or else return None."""
    rows.eliminate_zeros()
    pattern = scipy.sparse.csr_matrix((rows.data, rows.indices, rows.indptr), rows.shape)  # 32 bits
    defining = scipy.sparse.csgraph.maximum_bipartite_matching(pattern)
    if rows.shape[0] != rows.shape[1] or (defining < 0).any():
        return None
    rows, targets = rows[defining], targets[defining]
    pivots = scipy.sparse.diags_array(rows.diagonal())
    inverse = scipy.sparse.diags_array(1 / rows.diagonal())
    found = term = inverse @ targets
    for _ in defining:  # as often as definitions are nested
        if not (term := inverse @ ((pivots - rows) @ term)).nnz:
            return scipy.sparse.csr_array(found)
        found = found + term
    return None


def from_cvxpy(problem: Any) -> dict[str, Any]:
    """Return the arguments of `solve` or `fit` for a CVXPY problem.

    x holds the entries of ``problem.variables()``, one variable after another, each in C order.
    Rows with one entry become bounds. A maximised objective is negated, and a linear one gives
    ``G0=None``.

    Parameters
    ----------
    problem : cvxpy.Problem
        Its parameters count with their present values.

    Returns
    -------
    dict
        All but the decisions.

    Raises
    ------
    IqpError
        If the problem is no QP, or is one only with extra variables, as for `abs`. Use `calibrate`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) >= 1])
    >>> iqp_fast.solve(x0=[0.75, 0.25], **iqp_fast.from_cvxpy(problem)).status
    'solved'
    """
    check_problem(problem)
    fixed, variables = fixed_values(problem, ByExpression(), "set it"), problem.variables()
    equalities = [it.expr for it in problem.constraints if is_equality(it)]
    others = [it for it in problem.constraints if not is_equality(it)]
    model = ParametricProblem(
        problem.objective, others, [*variables, *equalities], fixed.pairs(), [], []
    )
    matrix, sizes = (compiler := Compiler(model)).matrix(), compiler.sizes
    n = sum(node.size for node in variables)
    # CVXPY's variables are an affine image of x, by the equalities that define those it added.
    defining = np.r_[
        sizes.system : sizes.system + n, sizes.variables : sizes.variables + sizes.equalities
    ]
    rows: Any = matrix[defining]
    offsets: Any = matrix[[sizes.one]].toarray()[0]
    targets = scipy.sparse.hstack(
        [
            scipy.sparse.eye_array(len(defining), n),
            scipy.sparse.csr_array(-offsets[defining, None]),
        ],
        format="csr",
    )
    image = _substituted(rows[:, : sizes.variables], targets)
    if image is None or compiler.layout.cones:
        tied = [node for node in variables if len(free_places(node)[0]) < node.size]
        nonlinear = [node for node in others if not (dual_sign(node) and node.expr.is_affine())]
        raise _needs_more_variables([*nonlinear, *tied, problem.objective.args[0]][0])
    basis, origin = image[:, :n], np.ravel(image[:, [n]].toarray())
    jacobian = scipy.sparse.csr_array(matrix[:, : sizes.variables] @ basis)
    offsets += matrix[:, : sizes.variables] @ origin

    G = scipy.sparse.csr_array(basis.T @ jacobian[: sizes.variables])
    found = {
        "G0": _stored((G + G.T) / 2) if G.nnz else None,
        "c0": basis.T @ offsets[: sizes.variables],
    }
    rows = slice(sizes.variables + sizes.equalities, sizes.system)
    found |= _inequalities(jacobian[rows], 0.0 - offsets[rows])
    if equalities:
        rows = slice(sizes.system + n, sizes.one)
        found |= {"A_eq": _stored(jacobian[rows]), "b_eq": 0.0 - offsets[rows]}
    return found
