"""From the arguments to a Problem."""

import math
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._common.labels import Labels, place
from iqp_fast._common.linalg import Array
from iqp_fast._input import options
from iqp_fast._input.active import ActivityTest
from iqp_fast._input.alignment import Axis
from iqp_fast._input.arguments import Arguments, NamedPoint
from iqp_fast._input.arrays import as_filled_vector, as_vector, precision_of
from iqp_fast._input.constraints import checked_blocks, split_bounds
from iqp_fast._input.containers import library_of
from iqp_fast._input.objective import aligned_estimate, checked_estimate
from iqp_fast._input.problem import Problem
from iqp_fast._input.solver_error import ACTIVE_TOL
from iqp_fast._input.structure import (
    aligned_structure,
    checked_structure,
    fixed_mask,
    note_unlabelled_mask,
)

_UNLABELLED = frozenset({np.ndarray, list, tuple, float, int, type(None)})


def _align(given: Arguments) -> Labels:
    """Replace labelled arguments by arrays in one order: a model's, or else that of x0."""
    names = row_names = None
    if isinstance(point := given.x0, NamedPoint):
        given.x0, names, row_names = point.values, point.names, point.row_names
    vectors = ("c0", "lb", "ub", "scale", "x0_tol")
    others = (given.x0, given.G0, given.A, given.b, given.A_eq, given.b_eq, given.constraints)
    kinds = {*map(type, others), *(type(getattr(given, name)) for name in vectors)}
    if (
        names is None
        and row_names is None
        and kinds <= _UNLABELLED
        and not given.constraints
        and given.structure is None
    ):
        return Labels()

    variables, rows, equalities = Axis(names), Axis(), Axis()
    if given.x0_fill is None:
        given.x0 = variables.vector("x0", given.x0)
    for name in vectors:
        setattr(given, name, variables.vector(name, getattr(given, name)))
    given.G0 = aligned_estimate("G0", given.G0, variables)
    given.structure = aligned_structure(given.structure, variables)
    note_unlabelled_mask("fix_G", given.fix_G, variables)
    note_unlabelled_mask("fix_c", given.fix_c, variables)
    given.A = variables.rows("A", given.A, rows)
    given.b = rows.vector("b", given.b)
    given.A_eq = variables.rows("A_eq", given.A_eq, equalities)
    given.b_eq = equalities.vector("b_eq", given.b_eq)
    if given.x0_fill is not None:
        given.x0 = variables.vector("x0", given.x0, fill=given.x0_fill)
    # SciPy's constraint classes drop labels on construction.
    constraints = given.constraints
    for item in constraints if isinstance(constraints, list | tuple) else [constraints]:
        variables.unlabelled("constraints", getattr(item, "A", None), dimension=-1)
    variables.check_unlabelled()
    found = {
        "x": variables.labels,
        "A": rows.labels,
        "A_eq": equalities.labels,
        "constraints": row_names,
    }
    return Labels({axis: index for axis, index in found.items() if index is not None})


def checked_sizes(name: str, value: Any, n: int, because: str, *, allow_zero: bool) -> Array | None:
    """Return a size for each variable, or one for all."""
    if value is None:
        return None
    sizes = as_filled_vector(name, value, n, because)
    if sizes[worst := int(sizes.argmin())] < 0 or not (allow_zero or sizes[worst]):
        wanted = "a number from 0" if allow_zero else "a positive factor"
        raise IqpError(f"{place(name, [worst])} is {sizes[worst]}; give each variable {wanted}")
    return sizes


def checked_floor(min_eigenvalue: Any) -> float:
    wanted = "a finite number from 0"
    return options.number("min_eigenvalue", min_eigenvalue, wanted, lambda x: 0 <= x < math.inf)


def checked_problem(given: Arguments) -> Problem:
    weight_G = options.positive("weight_G", given.weight_G)
    weight_c = options.positive("weight_c", given.weight_c)
    floor = checked_floor(given.min_eigenvalue)
    if given.G0 is None and (floor or given.structure is not None):
        cause = "min_eigenvalue is positive" if floor else "structure is given"
        raise IqpError(
            f"{cause}, but G0=None fixes G at zero; pass a zero matrix as G0 to let G move"
        )
    active_tol = options.fraction(
        "active_tol", ACTIVE_TOL if given.active_tol is None else given.active_tol, allow_zero=True
    )
    if given.x0_fill is not None:
        given.x0_fill = options.finite("x0_fill", given.x0_fill)

    library = "" if type(given.G0) is np.ndarray else library_of(given.G0)
    given.lb, given.ub = split_bounds(given.bounds, given.lb, given.ub)
    labels = _align(given)
    x0 = as_vector(labels.argument("x0", "x"), given.x0)
    if not (n := len(x0)):
        raise IqpError("x0 is empty; a problem needs at least one variable")
    because = f"x0 has length {n}"
    c0 = as_filled_vector(labels.argument("c0", "x"), given.c0, n, because)
    scale = checked_sizes(labels.argument("scale", "x"), given.scale, n, because, allow_zero=False)
    x0_tol = checked_sizes(
        labels.argument("x0_tol", "x"), given.x0_tol, n, because, allow_zero=True
    )
    G0 = checked_estimate(labels.argument("G0", "x", "x"), given.G0, n, because, library)
    blocks = checked_blocks(given, n, labels)
    fixed = fixed_mask("fix_G", given.fix_G, labels, n)
    structure = checked_structure(
        given.structure, n, because, labels, keeps_factors=fixed is None and not floor
    )
    test = ActivityTest(x0, scale, active_tol, x0_tol, labels)
    is_unstated = given.active_tol is None and x0_tol is None and given.active is None
    active = test.find(blocks, given.active, (G0, c0) if is_unstated else None)
    fix_G = given.G0 is None or (fixed is not None and structure is None and bool(fixed.all()))
    return Problem(
        G0=G0,
        c0=c0,
        x0=x0,
        blocks=blocks,
        active=active,
        weight_G=weight_G,
        weight_c=weight_c,
        scale=scale,
        min_eigenvalue=floor,
        fix_G=fix_G,
        x0_tol=test.x0_tol,
        structure=structure,
        fixed_variables=None if fix_G else fixed,
        fixed_costs=fixed_mask("fix_c", given.fix_c, labels, n),
        labels=labels,
        G0_precision=precision_of(given.G0),
    )
