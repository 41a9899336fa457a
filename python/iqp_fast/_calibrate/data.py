"""What was observed of a CVXPY model and what it was given, checked and aligned."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._calibrate.compiler import ParametricProblem, split_by_shapes
from iqp_fast._calibrate.expressions import ByExpression, cvxpy, name_of
from iqp_fast._calibrate.learned_variable import Regularization, checked_regularization
from iqp_fast._calibrate.problems import (
    check_attributes,
    check_problem,
    checked_unknowns,
    dual_fault,
    fixed_values,
    mapping_of,
    member_of,
)
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common.errors import IqpError
from iqp_fast._common.labels import Labels, place
from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._estimator.record import RunRecord
from iqp_fast._input.alignment import Axis, has_same_labels, matching
from iqp_fast._input.arrays import as_real, check_finite
from iqp_fast._input.containers import Tagged, tagged
from iqp_fast._input.fit_data import Situations, counted
from iqp_fast._input.fit_problem import checked_loss, checked_sample_weight
from iqp_fast._input.situations import SituationReader
from iqp_fast._input.statistics import ColumnStatistics


@dataclass(eq=False)
class Decisions:
    """Each table has a leading axis of decisions."""

    observed: ByExpression[Array]
    given: ByExpression[Array]
    count: int
    labels: Labels
    columns: ByExpression[Any]  # the labels of the tables that had some

    def of(self, chosen: Indices) -> "Decisions":
        observed, given = (
            ByExpression((node, table[chosen]) for node, table in tables.pairs())
            for tables in (self.observed, self.given)
        )
        labels = self.labels.of_decisions(self.count, chosen)
        return Decisions(observed, given, len(chosen), labels, self.columns)

    def side_by_side(self, tables: ByExpression[Array]) -> Array:
        flat = (table.reshape(self.count, -1) for _, table in tables.pairs())
        return np.hstack([np.empty((self.count, 0)), *flat])

    def labelled(self, node: Any, values: Array) -> Any:
        if values.ndim == 1:
            return self.labels.vector("decisions", values)
        labels = Labels(self.labels.axes | {"x": self.columns.get(node)})
        return labels.table(values) if values.ndim == 2 else values


@dataclass(eq=False)
class CalibrationProblem:
    objective: Any
    constraints: list[Any]
    fixed: ByExpression[Any]
    decisions: Decisions
    noise: Array | None
    sample_weight: Array | None
    regularization: Regularization | None  # which marks the gap loss
    X: Array = field(init=False)  # all that was observed, with a row for each decision

    def __post_init__(self) -> None:
        self.X = self.decisions.side_by_side(self.decisions.observed)

    @property
    def is_exact(self) -> Mask:
        """For each column of X."""
        return np.zeros(self.X.shape[1], bool) if self.noise is None else self.noise == 0

    @cached_property
    def labels(self) -> Labels:
        """The columns of X are those of one observed vector, or else named as in "x[0, 2]"."""
        first, *others = observed = self.decisions.observed
        entries = self.decisions.columns.get(first)
        if others or len(first.shape) > 1:
            names = [place(name_of(it), at) for it in observed for at in np.ndindex(it.shape)]
            entries = np.array(names, object)
        return Labels(self.decisions.labels.axes | {"x": entries})

    def of(self, chosen: Indices) -> "CalibrationProblem":
        weights = None if self.sample_weight is None else counted(self.sample_weight[chosen])
        return replace(self, decisions=self.decisions.of(chosen), sample_weight=weights)

    def without(self, cells: Mask) -> "CalibrationProblem":
        """Return the same problem with these cells missing."""
        nodes = list(self.decisions.observed)
        tables = split_by_shapes(np.where(cells, np.nan, self.X), nodes)
        observed = ByExpression(zip(nodes, tables, strict=True))
        return replace(self, decisions=replace(self.decisions, observed=observed))

    @cached_property
    def statistics(self) -> list[ColumnStatistics]:
        """Those of each observed expression."""
        tables = (it.reshape(len(it), -1) for it in self.decisions.observed.values())
        unknown = Situations({}, len(self.X), Labels())
        return [ColumnStatistics(X, unknown, self.sample_weight) for X in tables]

    def observed_sizes(self, count: int) -> core.ObservedSizes:
        """Return the statistics of `count` entries, of which those beyond X's were not observed."""
        means, deviations = np.full(count, np.nan), np.zeros(count)
        expressions, end = np.full(count, -1), 0
        for k, found in enumerate(self.statistics):
            entries = slice(end, end := end + len(found.std))
            means[entries] = np.where(found.cell_weights.any(axis=0), found.mean, np.nan)
            is_nonzero = (np.nan_to_num(self.X[:, entries]) * found.cell_weights).any(axis=0)
            deviations[entries], expressions[entries] = found.std * is_nonzero, k
        return core.ObservedSizes(means, deviations, expressions, len(self.X))

    def parametric(self, learned: list[Any]) -> ParametricProblem:
        observed, given = list(self.decisions.observed), list(self.decisions.given)
        return ParametricProblem(
            self.objective, self.constraints, observed, self.fixed.pairs(), given, learned
        )


@dataclass(eq=False, kw_only=True)
class CalibrationRecord(RunRecord):
    """What a `CalibrationResult` keeps beside its public attributes."""

    data: CalibrationProblem
    unknowns: Unknowns  # with the bounds and the first values


class DecisionReader:
    def __init__(self, problem: Any, known_columns: ByExpression[Any] | None = None) -> None:
        """Start a reader. `known_columns` marks a calibrated model, where a value may serve all."""
        self._variables = ByExpression((node, None) for node in problem.variables())
        self.parameters = ByExpression((node, None) for node in problem.parameters())
        self._constraints = problem.constraints
        self._known_columns, self.rows = known_columns, SituationReader()
        self._columns: list[tuple[Any, Any]] = []
        self._orders: list[tuple[str, Any]] = []
        self._note_order("the fitted data", (known_columns or {}).values())

    def _note_order(self, name: str, axes: Iterable[Any]) -> None:
        """Refuse labels that were met in another order, as a problem's entries have no names."""
        for labels in (it for it in axes if it is not None):
            met = next((it for it in self._orders if has_same_labels(labels, it[1])), None)
            if met is None:
                self._orders.append((name, labels))
            elif not isinstance(matching(name, labels, *met), slice):
                raise IqpError(
                    f"{met[0]} and {name} list the same columns in different orders; put both in "
                    "the order of the problem's entries"
                )

    def _table(self, name: str, node: Any, value: Any, *, may_share: bool) -> Array:
        if isinstance(value, list | tuple):
            for k, item in enumerate(value):
                if found := tagged(name, item):
                    self._note_order(f"{name}[{k}]", found.axes)
            if any(map(scipy.sparse.issparse, value)):
                value = [as_real(name, item) for item in value]
        found = tagged(name, value) or Tagged(array := as_real(name, value), (None,) * array.ndim)
        shape, known = found.values.shape, (self._known_columns or {}).get(node)
        if may_share and shape == node.shape:
            found = Tagged(found.values[None], (None, *found.axes), found.labels_results)
        elif not shape or _squeezed(shape[1:]) != _squeezed(node.shape) or not shape[0]:
            wanted = ", ".join(["N", *map(str, node.shape)]) if node.shape else "N,"
            raise IqpError(
                f"{name} has shape {shape}; give it the shape ({wanted}), "
                "with a leading axis of N decisions"
            )
        if len(found.values) > 1 or (not may_share and self.rows.count in (None, 1)):
            found = self.rows.by_decision(name, found)
        self.rows.note_count(name, len(found.values), may_share=may_share)
        if len(found.axes) == 2 and found.axes[1] is not None and node.size > 1:
            axis = Axis(known)
            found = axis.along(f"{name}.columns", found, 1)
            self._columns.append((node, axis.labels))
            self._note_order(name, [axis.labels])
        else:
            self._note_order(name, found.axes[1:])
        return np.array(as_real(name, found.values), np.float64).reshape(-1, *node.shape)

    def _observed(self, node: Any, value: Any) -> Array:
        name = f"observed[{name_of(node)}]"
        if isinstance(node, cvxpy().Constraint):
            if fault := dual_fault(node, self._constraints):
                raise IqpError(f"in observed, {fault}")
        elif not (
            isinstance(node, cvxpy().Expression)
            and node.is_affine()
            and node.is_real()
            and node.variables()
        ):
            raise IqpError(
                f"observed has {name_of(node)}, which is not an affine expression of variables; "
                "observe one, or a constraint's dual values"
            )
        for leaf in node.variables() + node.parameters():
            if leaf not in self._variables and leaf not in self.parameters:
                raise IqpError(
                    f"{name} uses {name_of(leaf)}, which is not in the problem; use its own"
                )
        table = self._table(name, node, value, may_share=False)
        check_finite(name, np.where(np.isnan(table), 0, table))
        return table

    def _given(self, node: Any, value: Any) -> Array:
        member_of(self.parameters, node, "given")
        name = f"given[{name_of(node)}]"
        table = self._table(name, node, value, may_share=self._known_columns is not None)
        check_finite(name, np.where(np.isinf(table), 0, table))
        check_attributes(name, node, table)
        return table

    def read(self, observed: Any, given: Any) -> Decisions:
        pairs = mapping_of("observed", observed, "{expression: decisions}").pairs()
        tables = ByExpression((node, self._observed(node, value)) for node, value in pairs)
        if observed is not None and all(np.isnan(table).all() for _, table in tables.pairs()):
            raise IqpError("observed is empty, or all NaN; give at least one value")
        situations = [
            (node, self._given(node, value))
            for node, value in mapping_of("given", given, "{parameter: values}").pairs()
        ]
        self.rows.check_unlabelled()
        count = self.rows.count or 1
        return Decisions(
            tables,
            ByExpression(
                (node, np.broadcast_to(table, (count, *node.shape))) for node, table in situations
            ),
            count,
            self.rows.labels(),
            ByExpression([*self._columns, *(self._known_columns or ByExpression()).pairs()]),
        )


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def _checked_noise(noise: Any, decisions: Decisions) -> Array | None:
    if noise is None:
        return None
    is_by_expression = isinstance(noise, Mapping) and all(
        isinstance(node, cvxpy().Expression | cvxpy().Constraint) for node in noise
    )
    stated = ByExpression(
        noise.items() if is_by_expression else ((node, noise) for node in decisions.observed)
    )
    if len(stated) != len(decisions.observed) or not all(
        node in stated for node in decisions.observed
    ):
        raise IqpError("noise must have the keys of observed; give it each, or pass one number")
    found = []
    for node in decisions.observed:
        name = f"noise[{name_of(node)}]" if is_by_expression else "noise"
        values = as_real(name, Axis(decisions.columns.get(node)).vector(name, stated[node]))
        if values.shape not in ((), node.shape):
            raise IqpError(
                f"{name} has shape {values.shape}; pass a number, or the shape {node.shape}"
            )
        if not (np.isfinite(values) & (values >= 0)).all():
            raise IqpError(f"{name} must be finite and not negative; zero means exact decisions")
        found.append(np.broadcast_to(values, node.shape).ravel())
    return np.concatenate(found, dtype=np.float64)


def checked_calibration(
    problem: Any,
    observed: Any,
    *,
    given: Any,
    learn: Any,
    bounds: Any,
    prior: Any,
    noise: Any,
    sample_weight: Any,
    loss: Any,
    penalty: Any,
    constraints: Any,
) -> tuple[CalibrationProblem, Unknowns]:
    check_problem(problem)
    reader = DecisionReader(problem)
    unknowns = checked_unknowns(reader.parameters, learn, bounds, prior)
    decisions = reader.read({} if observed is None else observed, given)
    learned = [member.parameter for member in unknowns.members]
    for node in learned:
        if node in decisions.given:
            raise IqpError(
                f"the parameter {name_of(node)} is in both given and learn; keep it in one"
            )
    weights = checked_sample_weight(sample_weight, reader.rows, decisions.count)
    reader.rows.check_unlabelled()
    varying = ByExpression((node, None) for node in [*learned, *decisions.given])
    fixed = fixed_values(problem, varying, "set its value, or list it in given or learn")
    regularization = None
    if checked_loss(loss) == "gap":
        regularization = checked_regularization(penalty, constraints, unknowns, decisions.given)
        if np.isfinite(unknowns.joined("deviations")).any():
            raise IqpError("prior is for the decision loss; with loss='gap', state it as a penalty")
    elif penalty is not None or constraints not in (None, [], ()):
        name = "constraints" if penalty is None else "penalty"
        raise IqpError(f'{name} needs loss="gap"; the decision loss takes bounds and prior')
    checked = CalibrationProblem(
        problem.objective,
        list(problem.constraints),
        fixed,
        decisions,
        _checked_noise(noise, decisions),
        weights,
        regularization,
    )
    return checked, unknowns
