"""Every way to state constraints, brought to one form: lower ≤ matrix·x ≤ upper."""

import math
from typing import Any

import numpy as np

from iqp_fast._base.errors import IqpError
from iqp_fast._base.linalg import Array, stack
from iqp_fast._base.problem import BOUNDS, Block
from iqp_fast._input.arguments import Arguments
from iqp_fast._input.arrays import as_limits, as_rows, as_spread


def given_together(matrix_name: str, matrix: Any, rhs_name: str, rhs: Any) -> bool:
    if hasattr(matrix, "keep_feasible"):
        raise IqpError(f"{matrix_name} is a SciPy constraint; pass it as constraints= or bounds=")
    if (matrix is None) != (rhs is None):
        given, absent = (rhs_name, matrix_name) if matrix is None else (matrix_name, rhs_name)
        raise IqpError(f"{given} is given without {absent}; pass both or neither")
    return matrix is not None


def _two_sided(
    names: tuple[str, str], sides: tuple[Any, Any], count: int, because: str
) -> tuple[Array, Array]:
    lower = as_limits(names[0], sides[0], count, because, -math.inf)
    upper = as_limits(names[1], sides[1], count, because, math.inf)
    if sides[0] is not None and sides[1] is not None and (lower > upper).any():
        i = np.argmax(lower > upper)
        raise IqpError(
            f"{names[0]}[{i}] = {lower[i]} is above {names[1]}[{i}] = {upper[i]}; "
            f"swap them or widen the range"
        )
    return lower, upper


def _scipy_sides(constraint: Any) -> tuple[Any, Any]:
    """SciPy stores a scalar limit as an array of one entry."""
    lower, upper = (np.asarray(side) for side in (constraint.lb, constraint.ub))
    return (
        (lower.reshape(()), upper.reshape(())) if lower.size == upper.size == 1 else (lower, upper)
    )


def _linear_constraints(constraints: Any, n: int) -> list[Block]:
    is_list = isinstance(constraints, list | tuple)
    matrices, sides = [], []
    for k, item in enumerate(constraints if is_list else [constraints]):
        name = f"constraints[{k}]" if is_list else "constraints"
        if not all(hasattr(item, part) for part in ("A", "lb", "ub")):
            raise IqpError(
                f"{name} is a {type(item).__name__}; pass a scipy.optimize.LinearConstraint, "
                f"or a list of them"
            )
        matrices.append(as_rows(f"{name}.A", item.A, n))
        count = matrices[-1].shape[0]
        names, because = (f"{name}.lb", f"{name}.ub"), f"{name}.A has {count} rows"
        sides.append(_two_sided(names, _scipy_sides(item), count, because))
    if not matrices:
        return []
    lower, upper = (np.concatenate(side) for side in zip(*sides, strict=True))
    return [Block("constraints", stack(matrices), lower, upper)]


def _bounds(lb: Any, ub: Any, bounds: Any, n: int) -> list[Block]:
    names, sides = ("lb", "ub"), (lb, ub)
    if bounds is not None:
        if lb is not None or ub is not None:
            raise IqpError("bounds is given together with lb or ub; pass one or the other")
        if not (hasattr(bounds, "lb") and hasattr(bounds, "ub")) or hasattr(bounds, "A"):
            raise IqpError(
                f"bounds is a {type(bounds).__name__}; pass a scipy.optimize.Bounds, or lb and ub"
            )
        names, sides = ("bounds.lb", "bounds.ub"), _scipy_sides(bounds)
    elif lb is None and ub is None:
        return []
    return [Block(BOUNDS, None, *_two_sided(names, sides, n, f"x0 has length {n}"))]


def checked_blocks(given: Arguments, n: int) -> list[Block]:
    """The constraint arguments of `solve` as blocks, with bounds last."""
    blocks = []
    if given_together("A", given.A, "b", given.b):
        matrix = as_rows("A", given.A, n)
        m = matrix.shape[0]
        sides = _two_sided(("b", ""), (given.b, None), m, f"A has {m} rows")
        blocks.append(Block("A", matrix, *sides))
    if given_together("A_eq", given.A_eq, "b_eq", given.b_eq):
        matrix = as_rows("A_eq", given.A_eq, n)
        m = matrix.shape[0]
        rhs = as_spread("b_eq", given.b_eq, m, f"A_eq has {m} rows")
        blocks.append(Block("A_eq", matrix, rhs, rhs))
    if given.constraints is not None:
        blocks += _linear_constraints(given.constraints, n)
    return blocks + _bounds(given.lb, given.ub, given.bounds, n)
