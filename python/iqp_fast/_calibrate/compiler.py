"""A CVXPY problem's data at any values of its parameters, compiled as seldom as it allows."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress, product
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._calibrate.agreement import PERTURBATION, Point, require_agreement
from iqp_fast._calibrate.copying import Copier
from iqp_fast._calibrate.expressions import (
    cvxpy,
    dense,
    dual_sign,
    key_of,
    name_of,
    nonrational_atoms,
    value_at,
)
from iqp_fast._calibrate.layout import Layout, Sizes, conic_target
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Indices, Sparse

# With more entries than this, CVXPY compiles parameters far more slowly than constants.
_MOST_KEPT_ENTRIES = 10_000
_GIVEN = 0


@dataclass(eq=False)
class ParametricProblem:
    objective: Any
    constraints: list[Any]
    observed: list[Any]  # affine expressions, and constraints for their dual values
    fixed: list[tuple[Any, Any]]  # parameters, with their values
    given: list[Any]
    learned: list[Any]

    @property
    def roots(self) -> list[Any]:
        return [self.objective, *self.constraints, *self.observed]


def split_by_shapes(flat: Array, nodes: Sequence[Any]) -> list[Array]:
    """Split the last dimension, which has the nodes' entries side by side, each in C order."""
    ends = np.cumsum([node.size for node in nodes], dtype=int)
    return [
        flat[..., end - node.size : end].reshape((*flat.shape[:-1], *node.shape))
        for node, end in zip(nodes, ends, strict=True)
    ]


@contextmanager
def _compiling() -> Iterator[None]:
    cp = cvxpy()
    try:
        with np.errstate(all="ignore"):
            yield
    except (cp.DCPError, cp.SolverError, ValueError, NotImplementedError) as error:
        raise IqpError(f"CVXPY cannot compile the problem: {error}") from error


class Compiler:
    """Compiles copies, in which the given or the learned parameters are constants if need be.

    What is observed is found by a marker, which is one more given parameter and is zero in all but
    the first call. Each observed entry's number times the marker shifts one row: that of its
    constraint, or an added equality for an expression.
    """

    layout: Layout  # from the first evaluation on

    def __init__(self, model: ParametricProblem) -> None:
        self._model, atoms = model, nonrational_atoms(model.roots)
        nonrational = {key_of(it) for atom in atoms for it in atom.parameters()}
        # Whether each datum depends on the same entries at all values, which max would prevent.
        elementwise = cvxpy().atoms.elementwise.elementwise.Elementwise
        self.has_one_pattern = all(
            isinstance(it, elementwise) and len(it.args) == 1 for it in atoms
        )
        # Numbers and default names restart in each process, so this could pass for a stored one.
        self._groups = [*model.given, cvxpy().Parameter(name=__name__)], model.learned
        self._keys_by_group = [list(map(key_of, group)) for group in self._groups]
        self._fixed = {key_of(leaf): value for leaf, value in model.fixed}
        self.is_rational = [nonrational.isdisjoint(keys) for keys in self._keys_by_group]
        self.keys: Indices = np.empty(0, np.intp)  # row·order + column, of each entry met so far
        self.is_constant: tuple[bool, ...] = (True, True)
        self._problem: Any = None
        self._copier, self._constants = Copier({}), list[bytes]()
        self._last_keys = self._last_places = self.keys

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiler, (self._model,)  # without CVXPY's caches

    @property
    def sizes(self) -> Sizes:
        return self.layout.sizes

    def _by_key(self, values: Sequence[Array], chosen: Sequence[bool]) -> dict[Hashable, Any]:
        """Return the values of the fixed parameters and of the chosen groups."""
        found = dict(self._fixed)
        for k in compress(range(2), chosen):
            parts = split_by_shapes(values[k], self._groups[k])
            found.update(zip(self._keys_by_group[k], parts, strict=True))
        return found

    def _marked_copy(self) -> Any:
        model, copy = self._model, self._copier
        constraints, marker = list(map(copy, model.constraints)), copy(self._groups[_GIVEN][-1])
        places = {key_of(node): k for k, node in enumerate(model.constraints)}
        numbers = np.arange(1.0, 1 + sum(node.size for node in model.observed))
        for node, part in zip(
            model.observed, split_by_shapes(numbers, model.observed), strict=True
        ):
            if sign := dual_sign(node):
                first, *rest = constraints[k := places[key_of(node)]].args
                constraints[k] = type(node)(first + marker * (sign * part), *rest)
            else:
                constraints.append(copy(node) == marker * part)
        return cvxpy().Problem(copy.objective(model.objective), constraints)

    def _copy(self, values: Sequence[Array]) -> Any:
        """Return the problem at these values. It keeps CVXPY's cache while its constants last."""
        constants = [flat.tobytes() for flat in compress(values, self.is_constant)]
        if self._problem is None or constants != self._constants:
            self._copier = Copier(self._by_key(values, self.is_constant))
            self._constants, self._problem = constants, self._marked_copy()
        self._copier.assign(self._by_key(values, (True, True)))
        return self._problem

    def _compiled(self, given: Array, learned: Array, marker: float = 0.0) -> Any:
        """Return CVXPY's data, its chain of reductions, and what that needs to undo them."""
        with _compiling():
            return self._copy([np.append(given, marker), learned]).get_problem_data(conic_target())

    def _prepare(self, given: Array, learned: Array) -> None:
        given = np.where(np.isinf(given), np.sign(given), given)  # or the marker would not show
        for is_constant in product((False, True), repeat=2):
            self.is_constant, self._problem = is_constant, None
            if len(given) > _MOST_KEPT_ENTRIES and not self.is_constant[_GIVEN]:
                continue
            with _compiling():
                problem = self._copy([np.append(given, 0), learned])
            if self._copier.lifted_size <= _MOST_KEPT_ENTRIES and problem.is_dpp():
                break
        marked, unmarked = (self._compiled(given, learned, marker)[0] for marker in (1.0, 0.0))
        _require_finite(unmarked["b"][: unmarked["dims"].zero])
        with np.errstate(invalid="ignore"):
            numbers = np.nan_to_num(np.rint(marked["b"] - unmarked["b"]))
        observed = self._model.observed
        is_dual = np.repeat([dual_sign(it) != 0 for it in observed], [it.size for it in observed])
        self.layout = Layout(unmarked, numbers, is_dual)

    def _entries(self, given: Array, learned: Array) -> Array:
        keys, values = self.layout.entries(self._compiled(given, learned)[0])
        if not np.isfinite(values).all():
            _refuse_infinite(self._model.given, given)
            _require_finite(values)
        if not np.array_equal(keys, self._last_keys):
            met = np.concatenate([self.keys, keys])
            distinct, firsts, places = np.unique(met, return_index=True, return_inverse=True)
            order = np.argsort(firsts)  # the keys that were known keep their places
            self._last_keys, self._last_places = keys, np.argsort(order)[places[len(self.keys) :]]
            self.keys = distinct[order]
        return np.asarray(np.bincount(self._last_places, values, len(self.keys)), np.float64)

    def check(self, given: Array, learned: Array, optimum: Array, units: Array) -> None:
        """Raise unless the core's variables and multipliers solve the user's own problem too."""
        model, random = self._model, np.random.default_rng(0)
        data, chain, inverse = self._compiled(given, learned)
        parameters = self._by_key([np.append(given, 0), learned], (True, True))
        variables = cvxpy().Problem(model.objective, model.constraints).variables()
        constraints, points = self._problem.constraints[: len(model.constraints)], []
        for share in 0, PERTURBATION, PERTURBATION, PERTURBATION:
            moved = optimum + share * (units + np.abs(optimum)) * random.normal(size=len(units))
            found = chain.invert(self.layout.solution(data, moved), inverse)
            copies = {  # one that the problem does not depend on may have any value
                key_of(copy): dense(found.primal_vars.get(copy.id, np.zeros(copy.shape)))
                for it in variables
                for copy in self._copier(it).variables()
            }
            values = {key_of(it): value_at(self._copier(it), copies) for it in variables}
            duals = [found.dual_vars.get(it.id) for it in constraints]
            points.append(Point(parameters | values, found.opt_val, duals))
        require_agreement(model.objective, model.constraints, points)

    def evaluate(self, given: Array, learned: Array) -> Iterator[tuple[int, int, Array]]:
        """Yield the positions of each pair of rows, and the entries at `keys`, which may grow.

        For each row of `given`, row 0 of `learned` comes before the others.
        """
        if self._problem is None:
            self._prepare(given[0], learned[0])
        pairs = list(product(range(len(given)), range(len(learned))))
        if not self.is_constant[_GIVEN]:
            pairs.sort(key=lambda pair: pair[1])
        for k, j in pairs:
            yield k, j, self._entries(given[k], learned[j])

    def matrix(self) -> Sparse:
        """Return the whole symmetric matrix of a problem whose parameters are all fixed."""
        ((_, _, entries),) = self.evaluate(np.empty((1, 0)), np.empty((1, 0)))
        rows, columns = np.divmod(self.keys, order := self.sizes.one + 1)
        halves = entries * np.where(rows == columns, 0.5, 1)
        lower = scipy.sparse.csr_array((halves, (rows, columns)), shape=(order, order))
        return lower + lower.T.tocsr()

    def padded(self, entries: Array) -> Array:
        return np.concatenate([entries, np.zeros(len(self.keys) - len(entries))])


def _refuse_infinite(parameters: Sequence[Any], flat: Array) -> None:
    tables = zip(parameters, split_by_shapes(flat, parameters), strict=True)
    if names := [f"given[{name_of(node)}]" for node, value in tables if np.isinf(value).any()]:
        raise IqpError(
            f"{' or '.join(names)} has an infinite entry that does not just lift a bound; use a "
            "finite value there"
        )


def _require_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        raise IqpError(
            "the problem's data are not finite at these values of its parameters; look for NaN "
            "among its constants, and for a division by zero"
        )
