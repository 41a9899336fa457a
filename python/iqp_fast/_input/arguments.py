"""The problem as the user stated it, before any check."""

from dataclasses import dataclass
from typing import Any


@dataclass(eq=False, slots=True, kw_only=True)
class Arguments:
    """Those arguments of `solve` that say what to solve. Alignment replaces them in place."""

    G0: Any
    c0: Any
    x0: Any
    A: Any
    b: Any
    A_eq: Any
    b_eq: Any
    lb: Any
    ub: Any
    constraints: Any
    bounds: Any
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
