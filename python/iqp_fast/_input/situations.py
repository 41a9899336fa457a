"""The arguments of `fit` that may differ from one decision to the next."""

import math
from dataclasses import dataclass, field, fields
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError
from iqp_fast._common.labels import Labels, place
from iqp_fast._common.linalg import Array, stack
from iqp_fast._input.alignment import Axis, are_equal, has_same_labels, is_dated
from iqp_fast._input.arguments import ConstraintArguments
from iqp_fast._input.arrays import NO_BOUND, as_real, as_rows, check_finite
from iqp_fast._input.constraints import given_together, linear_constraints, split_bounds
from iqp_fast._input.containers import Tagged, tagged
from iqp_fast._input.fit_data import ROW_PARTS, Situations, SparseRows

# The axis along which each table's columns run, and the value that means "no bound" there.
_TABLES = {
    "X": ("x", None),
    "b": ("A", -math.inf),
    "b_eq": ("A_eq", None),
    "constraints.lb": ("constraints", -math.inf),
    "constraints.ub": ("constraints", math.inf),
    "lb": ("x", -math.inf),
    "ub": ("x", math.inf),
    "offsets": ("x", None),
    "dX": ("x", None),
    "features": ("features", None),
}
_AXES = ("x", "decisions", "features", *ROW_PARTS)
_LEAST_SPARSE = 2000  # entries, below which a matrix is quicker dense


@dataclass(eq=False)
class RowBounds:
    """Like a LinearConstraint, with bounds that may have a row for each decision."""

    A: Any
    lb: Any
    ub: Any
    row_names: list[str] | None


@dataclass(eq=False, kw_only=True)
class SituationArguments(ConstraintArguments):
    offsets: Any = None
    features: Any = None


def _is_list_of_matrices(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 3
    if not (isinstance(value, list | tuple) and value):
        return False
    first = value[0]
    return len(first.shape) == 2 if hasattr(first, "shape") else np.ndim(first) == 2


def _padded(rows: list[Any], fill: float) -> Array:
    padded = np.full((len(rows), max(map(len, rows)), *np.shape(rows[0])[1:]), fill)
    for k, row in enumerate(rows):
        padded[k, : len(row)] = row
    return padded


@dataclass(eq=False)
class SituationReader:
    """Aligns and checks situations. `fitted` gives the order of labels, and the defaults."""

    fitted: Situations | None = None
    names: list[str] | None = None  # a model file's
    decision_names: list[str] | None = None  # a table file's
    parts: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = (
            {"x": self.names}
            if self.fitted is None
            else self.fitted.labels.axes | {"decisions": None}
        )
        self.axes = {name: Axis(known.get(name)) for name in _AXES}
        self._row_counts: dict[str, list[int]] = {}
        self._renewed: set[str] = set()  # matrices whose rows need not be the fitted ones
        self.count: int | None = None

    def labels(self) -> Labels:
        found = {name: axis.labels for name, axis in self.axes.items()}
        if self.decision_names is not None:
            found["decisions"] = self.decision_names
        if self.fitted is not None:
            found |= {
                name: axis
                for name, axis in self.fitted.labels.axes.items()
                if name != "decisions" and name not in self._renewed
            }
        return Labels({name: index for name, index in found.items() if index is not None})

    def by_decision(self, name: str, found: Tagged) -> Tagged:
        decisions = self.axes["decisions"]
        # Decisions may share a label, such as a date, as long as all tables list them alike.
        if hasattr(found.axes[0], "equals") and (
            decisions.index is None or are_equal(found.axes[0], decisions.index)
        ):
            decisions.adopt(name, found.axes[0], labels_results=found.labels_results)
            return found
        return decisions.along(f"{name}.index", found, 0)

    def by_decision_vector(self, name: str, value: Any) -> Any:
        found = tagged(name, value)
        if found is None or found.axes[0] is None:
            return self.axes["decisions"].vector(name, value)
        return self.by_decision(name, found).values.ravel()

    def _runs_by_decision(self, name: str, found: Tagged, width: int | None) -> bool:
        """Say if a vector has an entry for each decision, and not for each column of its table."""
        index, length = found.axes[0], len(found.values)
        if name == "X" or length == 1:
            return name == "features" and width is None
        if width == 1 or (name == "features" and width is None):
            return True
        known, decisions = (self.axes[axis].index for axis in (_TABLES[name][0], "decisions"))
        if (
            index is None
            or name == "features"
            or (known is not None and has_same_labels(index, known))
        ):
            return False
        is_known = decisions is not None and has_same_labels(index, decisions)
        if not is_dated(index):
            return is_known and length != width
        if is_known or length != width or known is not None:
            return True
        if self.count in (None, length):
            raise IqpError(
                f"{name} has {length} dates, which could be its {width} entries or as many "
                "decisions; pass a table with a row for each decision, or a plain array"
            )
        return False

    def _aligned(self, name: str, value: Any, width: int | None) -> Any:
        axis, decisions = self.axes[_TABLES[name][0]], self.axes["decisions"]
        found = tagged(name, value)
        if found is None:
            if (
                isinstance(value, list | tuple)
                and name in ("b", "b_eq")
                and len(set(self._row_counts.get(_TABLES[name][0], ()))) > 1
            ):
                return self._ragged(name, value)
            value = as_real(name, value, none_as=_TABLES[name][1] or math.nan)
            found = Tagged(value, (None,) * value.ndim)
        if len(found.axes) == 1:
            if not self._runs_by_decision(name, found, width):
                return axis.vector(name, found)
            found = Tagged(found.values[:, None], (found.axes[0], None), found.labels_results)
        if len(found.axes) != 2:
            return found.values
        if len(found.values) > 1 or decisions.index is None:
            found = self.by_decision(name, found)
        columns = found.axes[1]
        is_named = columns is not None and axis.index is not None and columns[0] in list(axis.index)
        if (
            found.values.shape[1] == 1
            and width
            and name not in ("X", "features")
            and width > 1
            and not is_named
        ):
            return np.repeat(found.values, width, axis=1)
        return axis.along(f"{name}.columns", found, 1).values

    def _ragged(self, name: str, value: Any) -> Array:
        rows = [as_real(name, row).ravel() for row in value]
        if list(map(len, rows)) != self._row_counts[_TABLES[name][0]]:
            raise IqpError(f"{name} must list, for each decision, a value for each of its rows")
        return _padded(rows, 0.0)

    def table(self, name: str, value: Any, width: int | None) -> Array:
        """Return a checked table, with one row for all decisions or a row for each."""
        axis, absent = _TABLES[name]
        given = as_real(name, self._aligned(name, value, width), none_as=absent or math.nan)
        if given.ndim > 2 or (given.ndim and width not in (None, given.shape[-1])):
            raise IqpError(
                f"{name} has shape {given.shape}; give it {width or 'n'} entries, or a row of as "
                "many for each decision"
            )
        table = np.array(
            np.full(width or 1, given) if given.ndim == 0 else given, np.float64, ndmin=2, order="C"
        )
        self.note_count(name, len(table), may_share=name != "X")
        named = self.labels().argument(name, "decisions", axis)
        is_open = table * math.copysign(1, absent) >= NO_BOUND if absent else False
        checked = np.where(np.isnan(table) if name == "X" else is_open, 0, table)
        if name != "dX":  # a gradient passes on what is not finite
            check_finite(named, checked if given.ndim == 2 else checked[0])
        return np.where(is_open, absent, table) if absent else table

    def note_count(self, name: str, count: int, *, may_share: bool = True) -> None:
        if count != 1 or not may_share:
            if self.count not in (None, count):
                raise IqpError(
                    f"{name} is given for {count} decisions, but there are {self.count}; make "
                    "them agree"
                )
            self.count = count

    def _matrices(self, name: str, value: Any, n: int) -> Array | SparseRows:
        is_list = _is_list_of_matrices(value)
        matrices = []
        for k, matrix in enumerate(value if is_list else [value]):
            named = f"{name}[{k}]" if is_list else name
            matrices.append(as_rows(named, self.axes["x"].rows(named, matrix, self.axes[name]), n))
        if not matrices:
            raise IqpError(f"{name} has no matrix; pass one for all decisions, or one for each")
        self.note_count(name, len(matrices))
        counts = self._row_counts[name] = [matrix.shape[0] for matrix in matrices]
        if max(counts) * n >= _LEAST_SPARSE and any(map(scipy.sparse.issparse, matrices)):
            blocks = [
                (it, scipy.sparse.csr_array((max(counts) - it.shape[0], n))) for it in matrices
            ]
            return SparseRows(scipy.sparse.csr_array(stack([*chain(*blocks)])), len(matrices))
        memory.require(4 * max(counts) * n * len(counts), f"{name}, held dense,", "pass it sparse")
        return _padded([it if isinstance(it, np.ndarray) else it.toarray() for it in matrices], 0.0)

    def _inherit(self, name: str) -> None:
        if self.fitted is None or name not in self.fitted.parts:
            return
        if len(self.fitted.parts[name]) > 1:
            raise IqpError(
                f"{name.partition('.')[0]} differed between the fitted decisions; pass it for the "
                "new ones"
            )
        self.parts[name] = self.fitted.parts[name]

    def _rows(self, name: str, matrix: Any, rhs: Any, n: int) -> None:
        rhs_name = ROW_PARTS[name][0]
        was_fitted = self.fitted is not None and name in self.fitted.parts
        if not (was_fitted or given_together(name, matrix, rhs_name, rhs)):
            return
        if matrix is None:
            self._inherit(name)
        else:
            # With the fitted bounds, the rows must be the fitted ones, and in their order.
            if rhs is not None:
                self.axes[name] = Axis()
                self._renewed.add(name)
            self.parts[name] = self._matrices(name, matrix, n)
        self._optional(rhs_name, rhs, self.parts[name].shape[1])

    def _optional(self, name: str, value: Any, width: int | None) -> None:
        if value is None:
            self._inherit(name)
        else:
            self.parts[name] = self.table(name, value, width)
        if name in self.parts and width not in (None, self.parts[name].shape[1]):
            raise IqpError(
                f"the new matrix has {width} rows, and the fitted {name} has not; pass {name} too"
            )

    def _constraints(self, constraints: Any, n: int) -> None:
        if isinstance(constraints, RowBounds):
            self._renewed.add("constraints")
            self.axes["constraints"] = Axis(constraints.row_names)
            self.parts["constraints"] = matrix = self._matrices("constraints", constraints.A, n)
            self._optional("constraints.lb", constraints.lb, matrix.shape[1])
            self._optional("constraints.ub", constraints.ub, matrix.shape[1])
        elif constraints is None:
            for name in ("constraints", "constraints.lb", "constraints.ub"):
                self._inherit(name)
        else:
            for block in linear_constraints(constraints, n):
                self._constraints(
                    RowBounds(block.matrix, block.lower[None], block.upper[None], None), n
                )

    def read(self, given: SituationArguments, n: int) -> Situations:
        self._rows("A", given.A, given.b, n)
        self._rows("A_eq", given.A_eq, given.b_eq, n)
        self._constraints(given.constraints, n)
        for name, value in zip(
            ("lb", "ub", "offsets"),
            (*split_bounds(given.bounds, given.lb, given.ub), given.offsets),
            strict=True,
        ):
            self._optional(name, value, n)
        width = None
        if self.fitted is not None:
            width = self.fitted.parts["features"].shape[1] if "features" in self.fitted.parts else 0
            if not width and given.features is not None:
                raise IqpError("features is given, but the model has none; leave it out")
        self._optional("features", given.features, width)
        situations = Situations(self.parts, 1 if self.count is None else self.count, self.labels())
        self._check_ranges(situations)
        return situations

    def read_keywords(self, given: dict[str, Any], n: int) -> Situations:
        """Check the keyword arguments of a fit's `predict`, `sample` or `score`."""
        names = [argument.name for argument in fields(SituationArguments)]
        if unknown := given.keys() - names:
            raise TypeError(
                f"unexpected keyword argument {min(unknown)!r}; there are {', '.join(names)}"
            )
        situations = self.read(SituationArguments(**given), n)
        self.check_unlabelled()
        return situations

    def _check_ranges(self, situations: Situations) -> None:
        for low, high in (("lb", "ub"), ROW_PARTS["constraints"]):
            if (
                low in self.parts
                and high in self.parts
                and (crossed := np.argwhere(self.parts[low] > self.parts[high])).size
            ):
                k, j = crossed[0]
                entry = place(situations.labels.argument(low, _TABLES[low][0]), [j])
                raise IqpError(
                    f"the constraints of decision {situations.labels.name('decisions', k)} are "
                    f"empty: {entry} is above {high}; swap them or widen the range"
                )

    def check_unlabelled(self) -> None:
        for axis in self.axes.values():
            axis.check_unlabelled()
