"""Each decision's situation, from the columns of its table and from the tables beside it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._files.fits.matching import row_order
from iqp_fast._files.fits.units import require_common_units
from iqp_fast._files.tables.columns import Columns
from iqp_fast._files.tables.reading import described, read_series
from iqp_fast._files.tables.request import Request, TableOptions
from iqp_fast._files.tables.stored import is_frame
from iqp_fast._files.tables.variables import Variables
from iqp_fast._input.fit_data import ROW_PARTS
from iqp_fast._input.situations import RowBounds

_SIDES = {"x": ("lb", "ub"), **ROW_PARTS}
GAP = "has an empty or missing bound, offset or feature"
Parts = dict[str, Array]


@dataclass(eq=False)
class Defaults:
    """What holds where no table speaks: the model's own bounds, or those of a fit's decisions."""

    variables: Variables
    rows: Any  # the matrix of `constraints`
    row_names: dict[str, list[str]]  # by matrix
    parts: Parts  # as in Situations, with lb, ub and offsets always there
    features: list[str]
    maximize: bool

    def names(self, axis: str) -> list[str]:
        return self.variables.keys if axis == "x" else self.row_names.get(axis, [])

    def bounds_by_heading(self) -> dict[str, list[tuple[str, int]]]:
        """Return what each heading sets. A row's name is its one bound, or both of an equality."""
        found: dict[str, list[tuple[str, int]]] = {}
        for axis, sides in _SIDES.items():
            for i, name in enumerate(self.names(axis)):
                columns = {side: self.parts[side][:, i] for side in sides if side}
                if axis in ("x", "constraints"):
                    for suffix, side in zip(("lb", "ub"), columns, strict=True):
                        found.setdefault(f"{name}.{suffix}", [(side, i)])
                if axis != "x":
                    finite = [side for side in columns if np.isfinite(columns[side]).any()]
                    is_range = len(finite) == 2 and np.any(columns[finite[0]] != columns[finite[1]])
                    found[name] = [] if is_range else [(side, i) for side in finite]
        return found


@dataclass(eq=False)
class SituationTable:
    table: Columns
    parts: Parts = field(default_factory=dict)  # those that tables gave, a row for each decision

    def of(self, kept: Mask) -> "SituationTable":
        if kept.all():
            return self
        parts = {name: it[kept] for name, it in self.parts.items()}
        return SituationTable(self.table.of(kept), parts)

    def labels(self) -> list[str]:
        pairs = zip(self.table.labels, self.table.lines, strict=True)
        return [label or f"line {line}" for label, line in pairs]

    def columns(self, names: list[str]) -> Array:
        """Those of these names or NaN, without a copy where they come first."""
        if self.table.names[: len(names)] == names:
            return self.table.numbers[:, : len(names)]
        places = {name: j for j, name in enumerate(self.table.names)}
        found = np.array([places.get(name, -1) for name in names])
        return np.where(found < 0, np.nan, self.table.numbers[:, found])

    def gaps(self) -> Mask:
        known = np.ones(len(self.table.lines), dtype=bool)
        for part in self.parts.values():
            known &= ~np.isnan(part).any(axis=1)
        return ~known

    def named(self, chosen: Mask) -> str:
        labels = self.labels()
        return listing((f"{labels[k]!r:.40}" for k in np.flatnonzero(chosen)), int(chosen.sum()))

    def without(self, chosen: Mask, cause: str) -> "SituationTable":
        if chosen.all():
            raise IqpError(f"every decision {cause}; check the tables and their labels")
        if chosen.any():
            warn(f"each decision that {cause} is left out: {self.named(chosen)}")
        return self.of(~chosen)


def as_arguments(parts: Parts, rows: Any, row_names: list[str] | None) -> dict[str, Any]:
    """Return the parts as arguments of `fit` and `predict`. `rows` is `constraints`' matrix."""
    arguments: dict[str, Any] = dict(parts)
    if "constraints.lb" in parts:
        sides = (arguments.pop(side) for side in ("constraints.lb", "constraints.ub"))
        bounds = RowBounds(rows, next(sides), next(sides), row_names)
        arguments["constraints"] = bounds if rows.shape[0] else None
    return arguments


class _Filling:
    """The parts that tables change, and which of their columns they gave."""

    def __init__(self, defaults: Defaults, count: int) -> None:
        self.defaults, self.count = defaults, count
        self.parts: Parts = {}
        self.given: dict[tuple[str, int], str] = {}

    def put(self, part: str, j: int, values: Array, origin: str) -> None:
        if (other := self.given.setdefault((part, j), origin)) != origin:
            raise IqpError(f"{other} and {origin} state the same bound; keep one")
        no_bound = (
            np.inf if part.endswith("ub") else np.nan if part in ("b_eq", "offsets") else -np.inf
        )
        if (np.isinf(values) & (values != no_bound)).any():
            raise IqpError(f"{origin} has an infinite cell that no decision could meet; correct it")
        pair = ("constraints.lb", "constraints.ub")
        for name in pair if part in pair else (part,):
            if name not in self.parts:
                self.parts[name] = np.tile(self.defaults.parts[name][0], (self.count, 1))
        self.parts[part][:, j] = values

    def check_whole(self) -> None:
        axes = {side: axis for axis, sides in _SIDES.items() for side in sides} | {"offsets": "x"}
        for part, fitted in self.defaults.parts.items():
            for j in np.flatnonzero((fitted != fitted[0]).any(axis=0)).tolist():
                if (part, j) not in self.given:
                    name = self.defaults.names(axes[part])[j]
                    heading = f"{name}.{part}" if axes[part] == "x" else name
                    what = f"a column {heading!r:.60}" if part != "offsets" else "offsets=FILE"
                    raise IqpError(
                        f"the {'offset' if part == 'offsets' else 'bound'} of {name!r:.60} "
                        f"differed between the fitted decisions; give it for these too, by {what}"
                    )


def _main_table(path: Any, request: Request) -> Columns:
    table = read_series(path, request)
    found, variables = set(table.names), set(request.keys)
    if clash := found & variables & {*request.rows, *request.features}:
        shown = f"{described(path)[0]}: {min(clash)!r:.60}"
        raise IqpError(f"{shown} names a variable and something else; rename one")
    return table


@dataclass(eq=False)
class Tables:
    """The tables of one call, each a path or a frame."""

    main: Any  # None if only those beside it are given
    beside: dict[str, Any]  # of lb, ub and offsets, with a column for each variable that they name
    stated: TableOptions


def read_situations(given: Tables, defaults: Defaults, *, with_decisions: bool) -> SituationTable:
    path, beside = given.main, given.beside
    targets = defaults.bounds_by_heading()
    rows = [name for names in defaults.row_names.values() for name in names]
    bounds = sorted(targets.keys() - {*rows, *defaults.names("x"), *defaults.features})
    request = Request(
        defaults.variables,
        rows,
        defaults.features,
        bounds,
        with_decisions,
        with_decisions,
        stated=given.stated,
    )
    partial = Request(
        replace(defaults.variables, implied=dict.fromkeys(request.keys, 0.0)),
        has_decisions=with_decisions,
        stated=replace(given.stated, sheet=None, may_lack_columns=True),
    )
    tables = {part: read_series(item, partial) for part, item in beside.items()}
    if path is None and (defaults.features or not tables):
        raise IqpError("the situations are missing; pass their table")
    main = _main_table(path, request) if path is not None else next(iter(tables.values()))
    names = defaults.names("x"), defaults.names("constraints")
    require_common_units(main.units, defaults.rows, *names)
    filling = _Filling(defaults, len(main.lines))
    for name, values in zip(main.names, main.numbers.T, strict=True) if path is not None else ():
        if name not in rows and name not in bounds:
            continue
        if not targets[name]:
            raise IqpError(
                f"the row {name!r:.60} has two bounds or none, so its column is no one right-hand "
                f"side; head it {name + '.lb'!r:.60} or {name + '.ub'!r:.60}"
            )
        for part, i in targets[name]:
            filling.put(part, i, values, f"the column {name!r:.60}")
    places = {name: j for j, name in enumerate(request.keys)}
    for part, table in tables.items():
        origin = part if is_frame(beside[part]) else str(beside[part])
        order = row_order(origin, table, main)
        sign = -1.0 if part == "offsets" and defaults.maximize else 1.0
        for name, values in zip(table.names, table.numbers.T, strict=True):
            item = np.where(order < 0, np.nan, sign * values[order])
            filling.put(part, places[name], item, origin)
    filling.check_whole()
    read = SituationTable(main, filling.parts)
    if defaults.features:
        read.parts["features"] = read.columns(defaults.features)
    return read
