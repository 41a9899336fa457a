"""From the arguments to a Problem."""

import math
import sys
from typing import Any

import scipy.sparse

from iqp_fast._base.errors import IqpError
from iqp_fast._base.labels import Labels
from iqp_fast._base.linalg import Array
from iqp_fast._base.matrices import DenseMatrix, FactorMatrix, Matrix, SparseMatrix
from iqp_fast._base.problem import Problem
from iqp_fast._input import options
from iqp_fast._input.active import find_active
from iqp_fast._input.alignment import Axis, NamedPoint, is_labelled, unlabelled
from iqp_fast._input.arguments import Arguments
from iqp_fast._input.arrays import as_spread, as_vector
from iqp_fast._input.constraints import checked_blocks
from iqp_fast._input.factor_model import FactorModel
from iqp_fast._input.symmetry import symmetric_dense, symmetric_sparse


def _align_rows(given: Arguments, name: str, rhs: str, variables: Axis) -> Any:
    """Align one constraint matrix and its right-hand side; return the row labels."""
    rows, matrix = Axis(), getattr(given, name)
    if not is_labelled(matrix):
        variables.plain(name, matrix, dimension=-1)
    elif matrix.ndim == 1:
        matrix = variables.vector(name, matrix)
    else:
        rows.order(f"{name}.index", matrix.index)
        matrix = unlabelled(matrix)[:, variables.order(f"{name}.columns", matrix.columns)]
    setattr(given, name, matrix)
    setattr(given, rhs, rows.vector(rhs, getattr(given, rhs)))
    return rows.index


def _align(given: Arguments) -> Labels:
    """Replace labelled arguments by plain ones in one order, that of x0 if it has labels."""
    labels, variables = Labels(), Axis()
    if isinstance(point := given.x0, NamedPoint):
        given.x0, labels = point.values, Labels(dict(point.labels.axes))
    if "pandas" not in sys.modules and not isinstance(given.G0, FactorModel):
        return labels
    for name in ("x0", "c0", "lb", "ub", "scale"):
        setattr(given, name, variables.vector(name, getattr(given, name)))
    G0 = given.G0
    is_model = isinstance(G0, FactorModel)
    given.G0 = G0._aligned(variables) if is_model else variables.square("G0", G0)
    found = {
        "A": _align_rows(given, "A", "b", variables),
        "A_eq": _align_rows(given, "A_eq", "b_eq", variables),
        "x": variables.index,
    }
    # SciPy's constraint classes drop labels on construction.
    constraints = given.constraints
    for item in constraints if isinstance(constraints, list | tuple) else [constraints]:
        variables.plain("constraints", getattr(item, "A", None), dimension=-1)
    for side in ("lb", "ub"):
        variables.plain("bounds", getattr(given.bounds, side, None), dimension=None)
    variables.check_plain()
    labels.axes.update({axis: index for axis, index in found.items() if index is not None})
    return labels


def _checked_estimate(G0: Any, n: int) -> Matrix:
    because = f"x0 has length {n}"
    if G0 is None:
        return SparseMatrix(scipy.sparse.csr_array((n, n)))
    if isinstance(G0, FactorMatrix):
        if len(G0.specific) != n:
            raise IqpError(f"G0 has {len(G0.specific)} variables, but {because}; make them agree")
        return G0
    if hasattr(G0, "P") and hasattr(G0, "q"):
        raise IqpError("G0 is a qpsolvers.Problem; call solve(x0=x0, **from_qpsolvers(problem))")
    if scipy.sparse.issparse(G0):
        return SparseMatrix(symmetric_sparse("G0", G0, n, because))
    return DenseMatrix(symmetric_dense("G0", G0, n, because))


def _checked_scale(value: Any, n: int) -> Array | None:
    if value is None:
        return None
    scale = as_spread("scale", value, n, f"x0 has length {n}")
    if scale[worst := scale.argmin()] <= 0:
        raise IqpError(f"scale[{worst}] is {scale[worst]}; give each variable a positive factor")
    return scale


def checked_problem(given: Arguments) -> Problem:
    weight_G = options.positive("weight_G", given.weight_G)
    weight_c = options.positive("weight_c", given.weight_c)
    floor = options.number(
        "min_eigenvalue",
        given.min_eigenvalue,
        "a finite number from 0",
        lambda x: 0 <= x < math.inf,
    )
    if floor and given.G0 is None:
        raise IqpError(
            "min_eigenvalue is positive, but G0=None fixes G at zero; "
            "pass a zero matrix as G0 to let G move"
        )
    fix_G = options.flag("fix_G", given.fix_G) or given.G0 is None
    active_tol = options.fraction("active_tol", given.active_tol, allow_zero=True)

    labels = _align(given)
    x0 = as_vector("x0", given.x0)
    if not (n := len(x0)):
        raise IqpError("x0 is empty; a problem needs at least one variable")
    c0 = as_vector("c0", given.c0, n, f"x0 has length {n}")
    scale = _checked_scale(given.scale, n)
    G0 = _checked_estimate(given.G0, n)
    blocks = checked_blocks(given, n)
    active = find_active(blocks, x0, active_tol, given.active, labels)
    return Problem(G0, c0, x0, blocks, active, weight_G, weight_c, scale, floor, fix_G, labels)
