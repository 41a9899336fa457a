"""The problem as the user stated it, before any check."""

from dataclasses import dataclass
from typing import Any


@dataclass(eq=False, slots=True, kw_only=True)
class ConstraintArguments:
    A: Any = None
    b: Any = None
    A_eq: Any = None
    b_eq: Any = None
    lb: Any = None
    ub: Any = None
    constraints: Any = None
    bounds: Any = None


@dataclass(eq=False, slots=True, kw_only=True)
class Arguments(ConstraintArguments):
    """Those arguments of `solve` that say what to solve. Alignment replaces them in place."""

    G0: Any
    c0: Any
    x0: Any
    weight_G: Any
    weight_c: Any
    scale: Any
    min_eigenvalue: Any
    structure: Any
    fix_G: Any
    fix_c: Any
    active_tol: Any
    x0_tol: Any
    x0_fill: Any
    active: Any


@dataclass(eq=False)
class NamedPoint:
    """An x0 that brings a model file's names along."""

    values: Any
    names: list[str] | None
    row_names: list[str] | None
    decision_names: list[str] | None = None  # where the values have a row for each of many
