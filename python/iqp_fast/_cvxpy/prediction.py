"""A CVXPY model's exact decisions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from iqp_fast._base.linalg import Array
from iqp_fast._base.threads import core_count
from iqp_fast._cvxpy.compiler import Compiler, ParametricProblem, split_by_shapes
from iqp_fast._cvxpy.data import CalibrationProblem, Decisions
from iqp_fast._cvxpy.expressions import ByExpression, cvxpy, dual_sign, key_of, name_of, value_at
from iqp_fast._cvxpy.problems import dual_fault
from iqp_fast._cvxpy.tabulation import Tabulator
from iqp_fast._cvxpy.unknowns import Unknowns
from iqp_fast._solver.faults import require_optima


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
    ) -> None:
        """`model` has nothing left to learn."""
        self._model, self._decisions, self._fitted = model, decisions, fitted
        self._threads = threads or core_count()
        self._tables = self._solved(cvxpy().Problem(model.objective, model.constraints).variables())

    def _solved(self, more: list[Any]) -> ByExpression[Array]:
        decisions, nothing = self._decisions, np.empty(0)
        nodes = list(ByExpression((node, None) for node in [*self._model.observed, *more]))
        compiler = Compiler(replace(self._model, observed=nodes))
        given = decisions.side_by_side(decisions.given)
        tabulator = Tabulator(compiler, given, Unknowns([]), lambda: np.inf)
        tabulator.probe(nothing)
        sizes = self._fitted.observed_sizes(compiler.sizes.observed)
        found = tabulator.optima(nothing, sizes, decisions.count, self._threads)
        require_optima(found.outcomes, decisions.labels, "add a quadratic term")
        return ByExpression(zip(nodes, split_by_shapes(found.points.T, nodes), strict=True))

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
        known = ByExpression([*self._tables.pairs(), *self._decisions.given.pairs()])
        fixed = {key_of(leaf): value for leaf, value in self._model.fixed}
        is_expression = isinstance(node, cvxpy().Expression)
        leaves = node.variables() + node.parameters() if is_expression else []
        leaves = [leaf for leaf in leaves if key_of(leaf) not in fixed]
        if not (is_expression and all(leaf in known for leaf in leaves)):
            raise KeyError(f"{name_of(node)} is not an expression of the problem's variables")
        tables = {key_of(leaf): known[leaf] for leaf in leaves}
        values = [
            value_at(node, fixed | {key: table[k] for key, table in tables.items()})
            for k in range(self._decisions.count)
        ]
        return np.array(values).reshape(-1, *node.shape)

    def side_by_side(self, nodes: Iterable[Any]) -> Array:
        return self._decisions.side_by_side(
            ByExpression((node, self._unlabelled(node)) for node in nodes)
        )

    def __getitem__(self, node: Any) -> Any:
        return self._decisions.labelled(node, self._unlabelled(node))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return repr(self._tables)
