"""A CVXPY model's exact decisions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from iqp_fast._calibrate.compiler import Compiler, ParametricProblem, split_by_shapes
from iqp_fast._calibrate.data import CalibrationProblem, Decisions
from iqp_fast._calibrate.expressions import (
    ByExpression,
    cvxpy,
    dual_sign,
    key_of,
    name_of,
    value_at,
)
from iqp_fast._calibrate.problems import dual_fault
from iqp_fast._calibrate.tabulation import Tabulator
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common import memory
from iqp_fast._common.linalg import Array
from iqp_fast._common.threads import core_count
from iqp_fast._estimator.draws import stacked_draws


class Draws(NamedTuple):
    """The values to predict with, of the parameters that a model has yet to be given."""

    unknowns: Unknowns
    values: Array  # a row for each draw
    smoothings: Sequence[float]
    is_sample: bool  # or else there is one row, which results do not show

    def by_parameter(self) -> Iterator[tuple[Any, Array]]:
        wholes = zip(*map(self.unknowns.wholes, self.values), strict=True)
        return zip(self.unknowns.parameters, map(np.array, wholes), strict=True)


class Predictions(Mapping[Any, Any]):
    """Holds the observed expressions and the variables, and evaluates any other expression.

    The constraints' dual values take a second pass, which is made when one is first read.
    """

    def __init__(
        self,
        model: ParametricProblem,
        decisions: Decisions,
        fitted: CalibrationProblem,
        threads: int | None,
        draws: Draws,
    ) -> None:
        self._model, self._decisions, self._fitted, self._draws = model, decisions, fitted, draws
        self._threads = threads or core_count()
        self._tables = self._solved(cvxpy().Problem(model.objective, model.constraints).variables())

    def _solved(self, more: list[Any]) -> ByExpression[Array]:
        """Return tables by draw and decision, for what is observed and for these."""
        decisions, draws = self._decisions, self._draws
        nodes = list(ByExpression((node, None) for node in [*self._model.observed, *more]))
        compiler = Compiler(replace(self._model, observed=nodes))
        given = decisions.side_by_side(decisions.given)
        tabulator = Tabulator(compiler, given, draws.unknowns, lambda: np.inf)
        usual = np.abs(draws.values).mean(axis=0)
        tabulator.probe(np.where(usual > 0, usual, 1))
        sizes = self._fitted.observed_sizes(count := compiler.sizes.observed)
        memory.require(
            3 * len(draws.values) * len(given) * count, "the predictions", "ask for fewer"
        )
        optima = [
            tabulator.optima(values, sizes, self._threads, smoothing)
            for values, smoothing in zip(draws.values, draws.smoothings, strict=True)
        ]
        found = stacked_draws(
            [(it.points.T, it.outcomes) for it in optima], decisions.labels, "add a quadratic term"
        )
        return ByExpression(zip(nodes, split_by_shapes(found, nodes), strict=True))

    @cached_property
    def _duals(self) -> ByExpression[Array]:
        return self._solved(list(filter(dual_sign, self._model.constraints)))

    def _unlabelled(self, node: Any) -> Array:
        if node in self._tables:
            return self._tables[node].copy()
        if isinstance(node, cvxpy().Constraint):
            if fault := dual_fault(node, self._model.constraints):
                raise KeyError(fault)
            return self._duals[node].copy()
        known = {key_of(leaf): table for leaf, table in self._tables.pairs()}
        known |= {key_of(leaf): table[None] for leaf, table in self._decisions.given.pairs()}
        known |= {key_of(leaf): table[:, None] for leaf, table in self._draws.by_parameter()}
        fixed = {key_of(leaf): value for leaf, value in self._model.fixed}
        is_expression = isinstance(node, cvxpy().Expression)
        leaves = {*map(key_of, node.variables() + node.parameters())} if is_expression else set()
        if not (is_expression and leaves <= known.keys() | fixed.keys()):
            raise KeyError(f"{name_of(node)} is not an expression of the problem's variables")
        shape = len(self._draws.values), self._decisions.count
        tables = {
            key: np.broadcast_to(known[key], shape + known[key].shape[2:])
            for key in leaves & known.keys()
        }
        values = [
            value_at(node, fixed | {key: table[at] for key, table in tables.items()})
            for at in np.ndindex(shape)
        ]
        return np.array(values).reshape(*shape, *node.shape)

    def side_by_side(self, nodes: Iterable[Any]) -> Array:
        return self._decisions.side_by_side(
            ByExpression((node, self._unlabelled(node)[0]) for node in nodes)
        )

    def __getitem__(self, node: Any) -> Any:
        found = self._unlabelled(node)
        return found if self._draws.is_sample else self._decisions.labelled(node, found[0])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return repr(ByExpression((node, self[node]) for node in self))
