"""From a model and its tables to a fit."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._files.auxiliary import AuxiliaryColumns, Constraints, auxiliary_columns
from iqp_fast._files.fits.situations import Defaults, Parts, Tables, as_arguments, read_situations
from iqp_fast._files.fits.using import Score, decisions_in, scored, usable
from iqp_fast._fit.call import fit
from iqp_fast._fit.result import FitResult
from iqp_fast._input import options
from iqp_fast._input.arguments import NamedPoint
from iqp_fast._input.containers import Tagged
from iqp_fast._input.meanings import order_of_time
from iqp_fast._input.structure import fixed_mask

_HELD_BLOCKS = 5
_BY_VARIABLE = ("c0", "F0", "scale", "noise", "x0_tol", "structure")


@dataclass(eq=False)
class TableFit:
    result: FitResult
    labels: list[str]  # of the fitted decisions
    kept: Mask  # the model's variables that the result has
    holdout: Score | None


def _parts_of(constraints: Constraints) -> Parts:
    sides = {"lb": constraints.lb, "ub": constraints.ub}
    if len(constraints.lower):
        sides |= {"constraints.lb": constraints.lower, "constraints.ub": constraints.upper}
    return {name: side[None] for name, side in sides.items()}


def _held_out(count: int, share: Any) -> Mask:
    """Choose the decisions to keep back, in whole blocks, since neighbouring ones are alike."""
    held = np.zeros(count, dtype=bool)
    if share is None:
        return held
    size = max(round(options.fraction("holdout", share, allow_zero=False) * count), 1)
    if count - size < 2:
        raise IqpError(f"holdout={share} leaves {count - size} of {count} decisions; lower it")
    blocks = min(_HELD_BLOCKS, size, count - size)
    for k in range(1, blocks + 1):
        length, end = size * k // blocks - size * (k - 1) // blocks, count * k // blocks
        held[max(end - length, 0) : end] = True
    return held


def _droppable(columns: AuxiliaryColumns, given: Parts) -> Mask:
    """Return the auxiliary columns, unless a table gives them or their rows other bounds."""
    dropped = columns.idle.copy()
    dropped[list(columns.slacks)] = True
    for name, in_model in _parts_of(columns.constraints).items():
        changed = (given.get(name, in_model) != in_model).any(axis=0)
        dropped &= (
            ~changed if name in ("lb", "ub") else abs(columns.constraints.rows).T @ changed == 0
        )
    return dropped & ~dropped.all()


@dataclass(eq=False)
class _Data:
    """What `fit` is called with."""

    arguments: dict[str, Any]  # the objective and the options
    names: list[str] | None
    row_names: list[str] | None
    rows: Any
    X: Array
    parts: Parts
    labels: list[str]

    def of(self, chosen: Mask) -> "_Data":
        if chosen.all():
            return self
        parts = {name: it[chosen] if len(it) > 1 else it for name, it in self.parts.items()}
        return replace(self, X=self.X[chosen], parts=parts, labels=[*compress(self.labels, chosen)])

    def _arguments_for(self, kept: Mask) -> dict[str, Any]:
        cut, n = dict(self.arguments), len(kept)
        if cut["G0"] is not None:
            cut["G0"] = cut["G0"].tocsr()[kept][:, kept]
        for name in cut.keys() & _BY_VARIABLE:
            if isinstance(cut[name], np.ndarray | list) and np.shape(cut[name])[:1] == (n,):
                cut[name] = np.asarray(cut[name])[kept]
        for name in cut.keys() & ("fix_G", "fix_c"):
            mask = fixed_mask(name, cut[name], Labels({"x": self.names}), n)
            cut[name] = False if mask is None else mask[kept]
        return cut

    def without_auxiliary(self, columns: AuxiliaryColumns, kept: Mask) -> "_Data":
        slacks = {j: i for j, i in columns.slacks.items() if not kept[j]}
        folded = replace(columns, slacks=slacks).folded()
        parts, before = dict(self.parts), _parts_of(columns.constraints)
        for name, after in _parts_of(folded).items():
            parts[name] = np.where(after == before[name], parts.get(name, after), after)
        remains = abs(folded.rows) @ ~kept == 0  # not the row that fixes a constant
        for name in parts.keys() - {"features"}:
            parts[name] = parts[name][:, remains if "constraints" in name else kept]
        return replace(
            self,
            arguments=self._arguments_for(kept),
            names=self.names and list(compress(self.names, kept)),
            row_names=self.row_names and list(compress(self.row_names, remains)),
            rows=folded.rows[:, kept][remains],
            X=self.X[:, kept],
            parts=parts,
        )

    def fitted(self, features: list[str]) -> FitResult:
        arguments = self.arguments | as_arguments(self.parts, self.rows, self.row_names)
        if features:
            arguments["features"] = Tagged(arguments["features"], (None, features))
        X: Any = NamedPoint(self.X, self.names, None, self.labels)
        return fit(X=X, **arguments)


def fit_tables(
    arguments: dict[str, Any],
    names: list[str] | None,
    row_names: list[str] | None,
    tables: Tables,
    *,
    features: list[str],
    holdout: float | None,
    maximize: bool,
) -> TableFit:
    """Fit a model file to its tables. `arguments` has the model and the options of `fit`."""
    columns = auxiliary_columns(arguments, names)
    rows, in_model = columns.constraints.rows, _parts_of(columns.constraints)
    defaults = Defaults(
        columns.variables(names),
        rows,
        {"constraints": row_names or [f"constraints[{i}]" for i in range(rows.shape[0])]},
        in_model | {"offsets": np.zeros((1, rows.shape[1]))},
        features,
        maximize,
    )
    read = usable(read_situations(tables, defaults, with_decisions=True), defaults)
    X, labels = decisions_in(read, defaults), read.labels()
    parts = {name: part for name, part in in_model.items() if "constraints" in name} | read.parts
    data = _Data(arguments, names, row_names, rows, X, parts, labels)
    if not (kept := ~_droppable(columns, parts)).all():
        data = data.without_auxiliary(columns, kept)
    held = _held_out(len(X), holdout)[np.argsort(order_of_time(labels, len(X)))]
    seen, score = data.of(~held), None
    result = seen.fitted(features)
    result.internal.maximize = maximize
    if held.any() and result.success:
        unseen = data.of(held)
        score = scored(result, unseen.X, unseen.parts, unseen.labels)
        result.notes.append(f"held out: {score}")
    return TableFit(result, seen.labels, kept, score)
