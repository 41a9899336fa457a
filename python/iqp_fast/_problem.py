"""The checked problem, in the user's units. It shares no memory with the user's arguments."""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from . import _options
from ._active import find_active
from ._arrays import as_spread, as_vector
from ._constraints import Block, checked_blocks
from ._errors import IqpError
from ._factor_model import FactorModel
from ._labels import Axis, Labels, NamedPoint, is_labelled, unlabelled
from ._linalg import Array, Mask
from ._matrices import DenseMatrix, FactorMatrix, Matrix, SparseMatrix
from ._symmetry import symmetric_dense, symmetric_sparse


@dataclass(eq=False)
class Problem:
    G0: Matrix
    c0: Array
    x0: Array
    blocks: list[Block]
    active: list[tuple[Mask, Mask]]  # for each block: at the lower limit, at the upper limit
    weight_G: float
    weight_c: float
    scale: Array | None
    min_eigenvalue: float
    fix_G: bool
    labels: Labels

    def G0_less_floor(self) -> Matrix:
        """G0 − min_eigenvalue·I, which fix_G needs to be semidefinite."""
        if not self.min_eigenvalue:
            return self.G0
        return self.G0.transformed(self.min_eigenvalue, np.ones_like(self.x0), 1.0)


def _align_rows(given: dict[str, Any], name: str, rhs: str, variables: Axis) -> Any:
    """Align one constraint matrix and its right-hand side; return the row labels."""
    rows, matrix = Axis(), given[name]
    if not is_labelled(matrix):
        variables.plain(name, matrix, dimension=-1)
    elif matrix.ndim == 1:
        given[name] = variables.vector(name, matrix)
    else:
        rows.order(f"{name}.index", matrix.index)
        given[name] = unlabelled(matrix)[:, variables.order(f"{name}.columns", matrix.columns)]
    given[rhs] = rows.vector(rhs, given[rhs])
    return rows.index


def _align(given: dict[str, Any]) -> Labels:
    """Replace labelled arguments by plain ones in one order, that of x0 if it has labels."""
    labels, variables = Labels(), Axis()
    if isinstance(point := given["x0"], NamedPoint):
        given["x0"], labels = point.values, Labels(dict(point.labels.axes))
    if "pandas" not in sys.modules and not isinstance(given["G0"], FactorModel):
        return labels
    for name in ("x0", "c0", "lb", "ub", "scale"):
        given[name] = variables.vector(name, given[name])
    G0 = given["G0"]
    is_model = isinstance(G0, FactorModel)
    given["G0"] = G0._aligned(variables) if is_model else variables.square("G0", G0)
    found = {
        "A": _align_rows(given, "A", "b", variables),
        "A_eq": _align_rows(given, "A_eq", "b_eq", variables),
        "x": variables.index,
    }
    # SciPy's constraint classes drop labels on construction.
    constraints = given["constraints"]
    for item in constraints if isinstance(constraints, list | tuple) else [constraints]:
        variables.plain("constraints", getattr(item, "A", None), dimension=-1)
    for side in ("lb", "ub"):
        variables.plain("bounds", getattr(given["bounds"], side, None), dimension=None)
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


def checked_problem(arguments: dict[str, Any]) -> Problem:
    """From the arguments of `solve`, by name."""
    given = dict(arguments)
    weight_G = _options.positive("weight_G", given["weight_G"])
    weight_c = _options.positive("weight_c", given["weight_c"])
    floor = _options.number(
        "min_eigenvalue",
        given["min_eigenvalue"],
        "a finite number from 0",
        lambda x: 0 <= x < math.inf,
    )
    if floor and given["G0"] is None:
        raise IqpError(
            "min_eigenvalue is positive, but G0=None fixes G at zero; "
            "pass a zero matrix as G0 to let G move"
        )
    fix_G = _options.flag("fix_G", given["fix_G"]) or given["G0"] is None
    active_tol = _options.fraction("active_tol", given["active_tol"], allow_zero=True)

    labels = _align(given)
    x0 = as_vector("x0", given["x0"])
    if not (n := len(x0)):
        raise IqpError("x0 is empty; a problem needs at least one variable")
    c0 = as_vector("c0", given["c0"], n, f"x0 has length {n}")
    scale = _checked_scale(given["scale"], n)
    G0 = _checked_estimate(given["G0"], n)
    blocks = checked_blocks(given, n)
    active = find_active(blocks, x0, active_tol, given["active"], labels)
    return Problem(G0, c0, x0, blocks, active, weight_G, weight_c, scale, floor, fix_G, labels)
