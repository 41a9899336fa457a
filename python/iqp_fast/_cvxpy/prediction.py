"""A CVXPY model's exact decisions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from iqp_fast._base.labels import Labels
from iqp_fast._base.linalg import Array, Mask, row_maxima
from iqp_fast._base.native import core
from iqp_fast._base.threads import blas_limited_to, core_count
from iqp_fast._cvxpy.compiler import Compiler, Model, split_by_shapes
from iqp_fast._cvxpy.data import Decisions
from iqp_fast._cvxpy.expressions import ByExpression, Copier, constant_for, cvxpy, name_of
from iqp_fast._cvxpy.frame import Frame, SeenSizes
from iqp_fast._cvxpy.tabulation import Tabulator
from iqp_fast._cvxpy.terms import Terms
from iqp_fast._cvxpy.unknowns import Unknowns
from iqp_fast._solver.faults import Fault, fault_of, refuse_faults

_MOST_ERROR = 1e-8


class Optima(NamedTuple):
    seen: Array  # with a row for each decision
    is_solved: Mask


def optima(frame: Frame, terms: Terms, learned: Array) -> Optima:
    with blas_limited_to(1):
        seen, errors = core.solve_programs(
            frame.programs(terms), terms.multipliers(learned), core_count()
        )
    return Optima(seen.T * frame.spread, errors <= _MOST_ERROR)


def _fault(frame: Frame, terms: Terms, learned: Array) -> Fault:
    (n, equalities, _, _), matrix = terms.sizes, frame.matrix(terms, learned)
    G, rows = matrix[:n, :n], matrix[n : terms.sizes.system, :n]
    last = matrix[[terms.sizes.one]].toarray()[0]
    lower = -last[n : terms.sizes.system]
    upper = np.where(np.arange(len(lower)) < equalities, lower, np.inf)
    curved = scipy.sparse.diags_array(1 / row_maxima(abs(G)).clip(1e-300)) @ G
    return fault_of(curved, last[:n] / (np.abs(last[:n]).max() or 1), rows, lower, upper)


def _checked_optima(frame: Frame, terms: Terms, learned: Array) -> tuple[Array, Any]:
    """With each decision's fault. Those that are far from the others get units of their own."""
    seen, is_solved = optima(frame, terms, learned)
    faults, dwarfed = np.full(len(seen), "", dtype=object), frame.dwarfed(terms)
    learned_sizes = np.where(learned, np.abs(learned), np.nan)
    if dwarfed.any():
        own = terms.of(dwarfed)
        own_frame = Frame(own, frame.seen_sizes, learned_sizes)
        own_frame.center(own, learned)
        seen[dwarfed], faults[dwarfed] = _checked_optima(own_frame, own, learned)
    for k in np.flatnonzero(~is_solved & ~dwarfed):
        own = terms.of([k])
        own_frame = Frame(own, SeenSizes.unknown(terms.sizes.seen), learned_sizes)
        found = optima(own_frame, own, learned)
        seen[k], faults[k] = (
            found.seen[0],
            "" if found.is_solved[0] else _fault(own_frame, own, learned),
        )
    return seen, faults


def exact_decisions(frame: Frame, terms: Terms, learned: Array, labels: Labels) -> Array:
    seen, faults = _checked_optima(frame, terms, learned)
    refuse_faults(faults, labels, "add a quadratic term")
    return seen


class Predictions(Mapping[Any, Any]):
    """Holds the observed expressions and the variables, and evaluates any other expression."""

    def __init__(self, model: Model, decisions: Decisions, sizes: SeenSizes) -> None:
        """`model` has nothing left to learn, and `sizes` are of what it sees."""
        self._fixed, self._decisions = model.fixed, decisions
        variables = cvxpy().Problem(model.objective, model.constraints).variables()
        seen = list(ByExpression((node, None) for node in [*model.seen, *variables]))
        compiler = Compiler(replace(model, seen=seen))
        given, nothing = decisions.side_by_side(decisions.given), np.empty(0)
        terms = Tabulator(compiler, given, Unknowns([]), lambda: None).probe(nothing)
        frame = Frame(terms, sizes.extended(terms.sizes.seen), nothing)
        frame.center(terms, nothing)
        found = exact_decisions(frame, terms, nothing, decisions.labels)
        self._tables = ByExpression(zip(seen, split_by_shapes(found, seen), strict=True))

    def _plain(self, node: Any) -> Array:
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
            ByExpression((node, self._plain(node)) for node in nodes)
        )

    def __getitem__(self, node: Any) -> Any:
        return self._decisions.labelled(node, self._plain(node))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return repr(self._tables)
