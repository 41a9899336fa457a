"""A CVXPY model's exact decisions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from iqp_fast._base.labels import Labels
from iqp_fast._base.linalg import Array
from iqp_fast._base.native import core
from iqp_fast._base.threads import blas_limited_to, core_count
from iqp_fast._cvxpy.compiler import Compiler, ParametricProblem, split_by_shapes
from iqp_fast._cvxpy.data import CalibrationProblem, Decisions
from iqp_fast._cvxpy.expressions import ByExpression, Copier, constant_for, cvxpy, name_of
from iqp_fast._cvxpy.tabulation import Tabulator
from iqp_fast._cvxpy.unknowns import Unknowns
from iqp_fast._solver.faults import require_optima


def exact_decisions(
    terms: core.Terms, learned: Array, sizes: core.ObservedSizes, labels: Labels, threads: int
) -> Array:
    """Return what is observed of the optima, with a row for each decision."""
    with blas_limited_to(1):
        found = core.solve_programs_checked(terms, learned, sizes, threads)
    require_optima(found.outcomes, labels, "add a quadratic term")
    return found.points.T


class Predictions(Mapping[Any, Any]):
    """Holds the observed expressions and the variables, and evaluates any other expression."""

    def __init__(
        self,
        model: ParametricProblem,
        decisions: Decisions,
        fitted: CalibrationProblem,
        threads: int | None,
    ) -> None:
        """`model` has nothing left to learn."""
        self._fixed, self._decisions = model.fixed, decisions
        variables = cvxpy().Problem(model.objective, model.constraints).variables()
        nodes = list(ByExpression((node, None) for node in [*model.observed, *variables]))
        compiler, nothing = Compiler(replace(model, observed=nodes)), np.empty(0)
        given = decisions.side_by_side(decisions.given)
        terms, _ = Tabulator(compiler, given, Unknowns([]), lambda: np.inf).probe(nothing)
        sizes = fitted.observed_sizes(compiler.sizes.observed)
        found = exact_decisions(terms, nothing, sizes, decisions.labels, threads or core_count())
        self._tables = ByExpression(zip(nodes, split_by_shapes(found, nodes), strict=True))

    def _unlabelled(self, node: Any) -> Array:
        if node in self._tables:
            return self._tables[node].copy()
        known = ByExpression([*self._tables.pairs(), *self._decisions.given.pairs()])
        fixed = ByExpression((leaf, constant_for(leaf, value)) for leaf, value in self._fixed)
        is_expression = isinstance(node, cvxpy().Expression)
        leaves = (
            [leaf for leaf in node.variables() + node.parameters() if leaf not in fixed]
            if is_expression
            else []
        )
        if not (is_expression and all(leaf in known for leaf in leaves)):
            raise KeyError(f"{name_of(node)} is not an expression of the problem's variables")
        values = [
            Copier(
                [*fixed.pairs(), *((leaf, constant_for(leaf, known[leaf][k])) for leaf in leaves)]
            )(node).value
            for k in range(self._decisions.count)
        ]
        return np.array(values, np.float64).reshape(-1, *node.shape)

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
