"""From CVXPY's conic form to the matrix that cpp/iqp/forward/programs.hpp describes."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from iqp_fast._calibrate.expressions import cvxpy
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._input.arrays import NO_BOUND

SECOND_ORDER, EXPONENTIAL, _POWER = range(3)


class Sizes(NamedTuple):
    variables: int
    equalities: int
    rows: int  # the equalities come first, and the cones last
    observed: int

    @property
    def system(self) -> int:
        return self.variables + self.rows

    @property
    def one(self) -> int:
        """The last row, which holds the costs, the bounds and the offsets of what is observed."""
        return self.system + self.observed


@cache
def conic_target() -> Any:
    """Return a solver for CVXPY to compile for, so that none of its own need be installed.

    Its form is min ½yᵀPy + cᵀy with b − Ay in a product of cones.
    """
    cp = cvxpy()
    base = cp.reductions.solvers.conic_solvers.conic_solver.ConicSolver
    cones = [cp.SOC, cp.constraints.ExpCone, cp.constraints.PowCone3D]

    def invert(solver: Any, solution: dict[str, Any], inverse: Any) -> Any:
        found = base.invert(solver, solution, inverse)
        found.opt_val = solution["value"] + inverse["offset"]  # which older versions leave out
        return found

    members = {
        "invert": invert,
        "SUPPORTED_CONSTRAINTS": [*base.SUPPORTED_CONSTRAINTS, *cones],
        "EXP_CONE_ORDER": [2, 0, 1],  # as in RowCone
        "name": lambda _: "IQP_FAST",
        "supports_quad_obj": lambda _: True,
        **dict.fromkeys(("import_solver", "solve_via_data", "cite"), lambda *_: None),
    }
    return type(base)("ConicTarget", (base,), members)()


def _shape_of(data: dict[str, Any]) -> tuple[Any, ...]:
    dims = data["dims"]
    return len(data["c"]), dims.zero, dims.nonneg, dims.soc, dims.exp, dims.p3d


def _triplets(matrix: Any) -> tuple[Indices, Indices, Array]:
    by_column = matrix.tocsc()
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(by_column.indptr))
    return by_column.indices.astype(np.intp), columns, by_column.data


class Layout:
    """Where each of CVXPY's rows goes, and with which factor."""

    def __init__(self, data: dict[str, Any], numbers: Array, is_dual: Mask) -> None:
        """Place the rows. `numbers` has, for each, ± the observed entry that shifts it, or zero.

        Such a row defines that entry, unless the entry is the row's dual value.
        """
        self._shape = variables, zero, nonneg, soc, exp, powers = _shape_of(data)
        marked = np.flatnonzero(numbers)
        entries, signs = np.abs(numbers[marked]).astype(np.intp) - 1, np.sign(numbers[marked])
        is_dual_row = is_dual[entries]
        defining = marked[~is_dual_row]
        if not np.array_equal(np.sort(entries[~is_dual_row]), np.flatnonzero(~is_dual)):
            raise IqpError("an observed expression has a constant beyond 1e15; rescale it")
        self.sizes = sizes = Sizes(
            variables, zero - len(defining), len(numbers) - len(defining), len(is_dual)
        )
        self._places, self._factors = np.zeros(len(numbers), np.intp), np.ones(len(numbers))
        self._places[defining] = sizes.system + entries[~is_dual_row]
        self._places[self._places == 0] = variables + np.arange(sizes.rows)
        self._factors[defining] = -signs[~is_dual_row]
        self._duals = (
            sizes.system + entries[is_dual_row],
            self._places[marked[is_dual_row]],
            signs[is_dual_row],
        )
        self._inequalities = slice(zero, zero + nonneg)
        self.cones = [(SECOND_ORDER, size, 0.5) for size in soc]
        self.cones += [(EXPONENTIAL, 3, 1.0)] * exp + [(_POWER, 3, float(it)) for it in powers]
        # ‖(x, c)‖ ≤ t is 2ab ≥ ‖c‖² for a, b = (t ± x)/√2. So t and x each go to a second place.
        heads = (zero + nonneg + np.cumsum([0, *soc]))[:-1]
        self._partners = np.zeros(len(numbers), np.intp)
        self._partners[heads], self._partners[heads + 1] = self._places[[heads + 1, heads]]
        self._factors[heads], self._factors[heads + 1] = np.sqrt(0.5), -np.sqrt(0.5)

    def entries(self, data: dict[str, Any]) -> tuple[Indices, Array]:
        """Return the keys, row·order + column, and values that add up to the lower triangle."""
        if _shape_of(data) != self._shape:
            raise IqpError(
                "the problem's size changes with the values of its parameters; keep those in "
                "exponents and counts fixed"
            )
        one, is_open = self.sizes.one, np.zeros(len(self._places), bool)
        is_open[self._inequalities] = data["b"][self._inequalities] >= NO_BOUND
        rows, columns, values = _triplets(data["A"])
        values, offsets = np.where(is_open[rows], 0, -values), np.where(is_open, 1, data["b"])
        turned, turned_rows = np.flatnonzero(self._partners[rows]), np.flatnonzero(self._partners)
        blocks: list[tuple[Any, Any, Any]] = [
            (self._places[rows], columns, self._factors[rows] * values),
            (self._partners[rows[turned]], columns[turned], np.sqrt(0.5) * values[turned]),
            (one, self._places, self._factors * offsets),
            (one, self._partners[turned_rows], np.sqrt(0.5) * offsets[turned_rows]),
            (one, np.arange(self.sizes.variables), data["c"]),
            self._duals,
        ]
        if data.get("P") is not None:
            rows, columns, values = _triplets(data["P"])
            halves = values / (1 + (rows != columns))
            blocks.append((np.maximum(rows, columns), np.minimum(rows, columns), halves))
        keys = np.concatenate([np.int64(one + 1) * row + column for row, column, _ in blocks])
        return keys, np.concatenate([block[2] for block in blocks])

    def solution(self, data: dict[str, Any], found: Array) -> dict[str, Any]:
        """Return the core's variables and multipliers as `conic_target` would report them."""
        y, padded = found[: self.sizes.variables], np.append(found, np.zeros(self.sizes.observed))
        duals = self._factors * padded[self._places]
        duals += np.sqrt(0.5) * np.where(self._partners, padded[self._partners], 0)
        curved = 0.0 if data.get("P") is None else y @ (data["P"] @ y) / 2
        return {
            "status": "optimal",
            "value": curved + data["c"] @ y,
            "primal": y,
            "eq_dual": duals[: self._inequalities.start],
            "ineq_dual": duals[self._inequalities.start :],
        }
