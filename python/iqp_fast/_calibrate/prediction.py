"""A CVXPY model's exact decisions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from iqp_fast._calibrate.compiler import ParametricProblem, split_by_shapes
from iqp_fast._calibrate.data import CalibrationProblem, Decisions
from iqp_fast._calibrate.expressions import (
    ByExpression,
    cvxpy,
    dual_sign,
    key_of,
    name_of,
    value_at,
)
from iqp_fast._calibrate.prepared import Draws, PreparedProgram
from iqp_fast._calibrate.problems import dual_fault
from iqp_fast._common.linalg import Array
from iqp_fast._common.on_demand import cached_property
from iqp_fast._common.threads import core_count
from iqp_fast._estimator.draws import solved_draws
from iqp_fast._forward.outcomes import OPTIMAL


class Programs:
    """A model with a choice of given and learned parameters. Each pass is compiled on first use."""

    def __init__(self, model: ParametricProblem, fitted: CalibrationProblem) -> None:
        self.model, self._fitted = model, fitted

    def _prepared(self, more: Iterable[Any]) -> tuple[list[Any], PreparedProgram]:
        nodes = list(ByExpression((node, None) for node in [*self.model.observed, *more]))
        return nodes, PreparedProgram(replace(self.model, observed=nodes), self._fitted)

    @cached_property
    def primal(self) -> tuple[list[Any], PreparedProgram]:
        """What is observed and the variables, with the program that gives those."""
        return self._prepared(
            cvxpy().Problem(self.model.objective, self.model.constraints).variables()
        )

    @cached_property
    def dual(self) -> tuple[list[Any], PreparedProgram]:
        return self._prepared(filter(dual_sign, self.model.constraints))


class Predictions(Mapping[Any, Any]):
    """Holds the observed expressions and the variables, and evaluates any other expression.

    The constraints' dual values take a second pass, which is made when one is first read.
    """

    def __init__(
        self,
        programs: Programs,
        decisions: Decisions,
        threads: int | None,
        draws: Draws,
        *,
        must_solve: bool,
    ) -> None:
        self._programs, self._model, self._decisions = programs, programs.model, decisions
        self._draws, self._threads, self._must_solve = draws, threads or core_count(), must_solve
        self._tables = self._solved(*programs.primal)

    def _solved(self, nodes: list[Any], program: PreparedProgram) -> ByExpression[Array]:
        """Return tables by draw and decision."""
        decisions = self._decisions
        optima = program.optima(decisions.side_by_side(decisions.given), self._draws, self._threads)
        points = np.array([it.points.T for it in optima])
        outcomes = np.array([it.outcomes for it in optima])
        if self._must_solve:
            points = solved_draws(points, outcomes, decisions.labels, "add a quadratic term")
        points[outcomes != OPTIMAL] = np.nan
        return ByExpression(zip(nodes, split_by_shapes(points, nodes), strict=True))

    @cached_property
    def _duals(self) -> ByExpression[Array]:
        return self._solved(*self._programs.dual)

    def _drawn_parameters(self) -> Iterator[tuple[Any, Array]]:
        unknowns = self._draws.unknowns
        wholes = zip(*map(unknowns.wholes, self._draws.values), strict=True)
        return zip(unknowns.parameters, map(np.array, wholes), strict=True)

    def _unlabelled(self, node: Any) -> Array:
        if node in self._tables:
            return self._tables[node].copy()
        if isinstance(node, cvxpy().Constraint):
            if fault := dual_fault(node, self._model.constraints):
                raise KeyError(fault)
            return self._duals[node].copy()
        known = {key_of(leaf): table for leaf, table in self._tables.pairs()}
        known |= {key_of(leaf): table[None] for leaf, table in self._decisions.given.pairs()}
        known |= {key_of(leaf): table[:, None] for leaf, table in self._drawn_parameters()}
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
