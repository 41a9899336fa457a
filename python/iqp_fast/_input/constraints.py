"""Every way to state constraints, brought to one form: lower ≤ matrix·x ≤ upper."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._common.labels import Labels, place
from iqp_fast._common.linalg import Array, stack
from iqp_fast._input.arguments import ConstraintArguments
from iqp_fast._input.arrays import as_bounds, as_filled_vector, as_rows
from iqp_fast._input.containers import Tagged, tagged
from iqp_fast._input.problem import BOUNDS, Block

_FORMS = "pass one (low, high) pair for all variables, a pair for each, or a scipy.optimize.Bounds"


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
    lower = as_bounds(names[0], sides[0], count, because, -math.inf)
    upper = as_bounds(names[1], sides[1], count, because, math.inf)
    if sides[0] is not None and sides[1] is not None and (lower > upper).any():
        i = int(np.argmax(lower > upper))
        raise IqpError(
            f"{place(names[0], [i])} = {lower[i]} is above {place(names[1], [i])} = {upper[i]}; "
            f"swap them or widen the range"
        )
    return lower, upper


def linear_constraints(constraints: Any, n: int) -> list[Block]:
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
        sides.append(_two_sided(names, scipy_sides(item), count, because))
    if not matrices:
        return []
    lower, upper = (np.concatenate(side) for side in zip(*sides, strict=True))
    return [Block("constraints", stack(matrices), lower, upper)]


def checked_blocks(given: ConstraintArguments, n: int, labels: Labels) -> list[Block]:
    """Return the constraint arguments of `solve` as blocks, with bounds last."""
    blocks, named = [], labels.argument
    if given_together("A", given.A, "b", given.b):
        matrix = as_rows(named("A", "A", "x"), given.A, n)
        m = matrix.shape[0]
        sides = _two_sided((named("b", "A"), ""), (given.b, None), m, f"A has {m} rows")
        blocks.append(Block("A", matrix, *sides))
    if given_together("A_eq", given.A_eq, "b_eq", given.b_eq):
        matrix = as_rows(named("A_eq", "A_eq", "x"), given.A_eq, n)
        m = matrix.shape[0]
        rhs = as_filled_vector(named("b_eq", "A_eq"), given.b_eq, m, f"A_eq has {m} rows")
        blocks.append(Block("A_eq", matrix, rhs, rhs))
    if given.constraints is not None:
        blocks += linear_constraints(given.constraints, n)
    if given.lb is not None or given.ub is not None:
        prefix = "" if given.bounds is None else "bounds."
        names = named(f"{prefix}lb", "x"), named(f"{prefix}ub", "x")
        sides = _two_sided(names, (given.lb, given.ub), n, f"x0 has length {n}")
        blocks.append(Block(BOUNDS, None, *sides))
    return blocks


def scipy_sides(constraint: Any) -> tuple[Any, Any]:
    """Return lb and ub of a SciPy constraint, which stores a scalar as an array of one entry."""
    if any(tagged("bounds", side) for side in (constraint.lb, constraint.ub)):
        return constraint.lb, constraint.ub
    lower, upper = (np.asarray(side) for side in (constraint.lb, constraint.ub))
    return (
        (lower.reshape(()), upper.reshape(())) if lower.size == upper.size == 1 else (lower, upper)
    )


def split_bounds(bounds: Any, lb: Any, ub: Any) -> tuple[Any, Any]:
    if bounds is None:
        return lb, ub
    if lb is not None or ub is not None:
        raise IqpError("bounds is given together with lb or ub; pass one or the other")
    found = tagged("bounds", bounds)
    if (
        found is None
        and hasattr(bounds, "lb")
        and hasattr(bounds, "ub")
        and not hasattr(bounds, "A")
    ):
        return scipy_sides(bounds)
    if isinstance(bounds, Mapping) and found and len(found.axes) > 1:
        raise IqpError(f"bounds is a dict of dicts; {_FORMS}")
    pairs = bounds if found is None else found.values
    try:
        pairs = (
            pairs
            if isinstance(pairs, np.ndarray) and pairs.dtype != object
            else np.array(list(pairs), dtype=object)
        )
    except (TypeError, ValueError):
        raise IqpError(f"bounds is a {type(bounds).__name__}; {_FORMS}") from None
    pairs = np.asarray(pairs)
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2:
        raise IqpError(f"bounds has shape {pairs.shape}; {_FORMS}")
    if pairs.ndim == 1 or (found is None and len(pairs) == 1):
        low, high = pairs.ravel()
        if np.ndim(low) or np.ndim(high):
            raise IqpError(
                f"bounds holds a {type(low).__name__} and a {type(high).__name__}; {_FORMS}"
            )
        return low, high
    if found is None:
        return pairs[:, 0], pairs[:, 1]
    if pairs.dtype.kind == "f":  # a table turns None into NaN
        pairs = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs)
    low, high = (Tagged(side, found.axes[:1], found.labels_results) for side in pairs.T)
    return low, high
