"""Columns that are no decision: fixed ones, an objective's constant, and the slacks of ranges."""

import re
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Mask
from iqp_fast._files.tables.variables import Variables

_SLACK_NAME = re.compile(r"(MPS_)?Rg.|~r_\d|__dummy")  # CPLEX and Gurobi, GLPK, PuLP


@dataclass(eq=False)
class Constraints:
    """lower ≤ rows·x ≤ upper and lb ≤ x ≤ ub. The four may have a row for each decision."""

    rows: Any  # CSR, with no stored zero
    lower: Array
    upper: Array
    lb: Array
    ub: Array

    def fixed_values(self) -> Array:
        """Return the values that equal bounds, or an equality of one variable, fix; or NaN."""
        alone = np.flatnonzero(np.diff(self.rows.indptr) == 1)
        first = self.rows.indptr[alone]
        by_bounds = np.where(self.lb == self.ub, self.lb, np.nan)
        by_rows = np.where(self.lower == self.upper, self.lower, np.nan)[..., alone]
        shape = np.broadcast_shapes(by_bounds.shape, (*by_rows.shape[:-1], 1))
        values = np.broadcast_to(by_bounds, shape).copy()
        for k in np.flatnonzero(~np.isnan(np.atleast_2d(by_rows)).all(axis=0)):
            j = self.rows.indices[first[k]]
            values[..., j] = by_rows[..., k] / self.rows.data[first[k]] + 0.0
        return values


def constraints_in(arguments: dict[str, Any], n: int) -> Constraints:
    """Return the constraints among these arguments that are stated as a model file states them."""
    stated = arguments.get("constraints")
    has_rows = all(hasattr(stated, part) for part in ("A", "lb", "ub"))
    rows: Any = scipy.sparse.csr_array(stated.A if stated and has_rows else (0, n), copy=True)
    rows.eliminate_zeros()

    def side(value: Any, count: int, absent: float) -> Array:
        is_numeric = isinstance(value, np.ndarray | float | int) and np.size(value) in (1, count)
        is_numeric = is_numeric and np.asarray(value).dtype.kind in "fiu"
        return np.full(count, np.ravel(value) if is_numeric else absent, np.float64)

    return Constraints(
        rows,
        side(getattr(stated, "lb", None), rows.shape[0], -np.inf),
        side(getattr(stated, "ub", None), rows.shape[0], np.inf),
        side(arguments.get("lb"), n, -np.inf),
        side(arguments.get("ub"), n, np.inf),
    )


@dataclass(eq=False)
class AuxiliaryColumns:
    """What the writers of model files add to a model."""

    constraints: Constraints
    constants: Mask  # fixed at 1, so that their cost is the objective's constant
    idle: Mask  # constants and dummies at 0, that share no row with another variable
    slacks: dict[int, int]  # by column: the equality that it turns into a range

    def variables(self, names: list[str] | None) -> Variables:
        """A slack that is left out is NaN."""
        fixed = self.constraints.fixed_values()
        if not names:
            return Variables(names, len(fixed))
        implied = {names[j]: float(fixed[j]) for j in np.flatnonzero(~np.isnan(fixed))}
        slacks = {names[j]: np.nan for j in self.slacks}
        auxiliary = frozenset([*slacks, *compress(names, self.constants)])
        return Variables(names, len(names), implied | slacks, auxiliary)

    def fill_slacks(self, x: Array) -> None:
        """Fill in the slacks that are NaN in x."""
        absent = [j for j in self.slacks if np.isnan(x[j])]
        x[absent] = 0.0
        levels = self.constraints.rows @ x
        for j in absent:
            i = self.slacks[j]
            x[j] = (self.constraints.lower[i] - levels[i]) / self.constraints.rows[i, j] + 0.0

    def folded(self) -> Constraints:
        """Return the constraints with each range as a row with two bounds, and its slack at 0."""
        old = self.constraints
        new = replace(old, **{name: part.copy() for name, part in vars(old).items()})
        for j, i in self.slacks.items():
            ends = old.lower[i] - old.rows[i, j] * np.array([old.lb[j], old.ub[j]])
            new.lower[i], new.upper[i], new.lb[j], new.ub[j] = min(ends), max(ends), 0.0, 0.0
        new.rows.data[np.isin(new.rows.indices, list(self.slacks))] = 0.0
        new.rows.eliminate_zeros()
        return new


def auxiliary_columns(arguments: dict[str, Any], names: list[str] | None) -> AuxiliaryColumns:
    n = int(np.size(arguments["c0"]))
    constraints, G0 = constraints_in(arguments, n), arguments.get("G0")
    # Only model files have such columns, and they have names, and a sparse G0 or none.
    is_linear = np.full(n, bool(names) and (G0 is None or scipy.sparse.issparse(G0)))
    if not is_linear.any():
        return AuxiliaryColumns(constraints, is_linear, is_linear, {})
    if G0 is not None:
        is_linear[G0.nonzero()[0]] = False
    entries = constraints.rows.tocoo()
    is_shared = np.diff(constraints.rows.indptr)[entries.row] > 1
    is_alone = np.bincount(entries.col[is_shared], minlength=n) == 0
    fixed = constraints.fixed_values()
    is_named_constant = np.array(["const" in name.lower() for name in names or ()])
    like_slacks = is_linear & (np.ravel(arguments["c0"]) == 0)
    like_slacks &= [bool(_SLACK_NAME.match(name)) for name in names or ()]
    is_slack = (like_slacks & (np.bincount(entries.col, minlength=n) == 1))[entries.col]
    is_slack &= is_shared & (constraints.lower == constraints.upper)[entries.row]
    by_row = dict(zip(entries.row[is_slack].tolist(), entries.col[is_slack].tolist(), strict=True))
    return AuxiliaryColumns(
        constraints,
        constants=is_linear & (fixed == 1) & (is_alone | is_named_constant),
        idle=is_linear & is_alone & ((fixed == 1) | ((fixed == 0) & like_slacks)),
        slacks={j: i for i, j in by_row.items()},
    )
