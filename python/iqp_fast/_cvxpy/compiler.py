"""A CVXPY problem's data at any values of its parameters, compiled as seldom as it allows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from iqp_fast._base.errors import IqpError, import_extra
from iqp_fast._base.linalg import Array, Indices, Sparse
from iqp_fast._cvxpy.expressions import Copier, bent_parameters, constant_for, cvxpy, key_of
from iqp_fast._input.arrays import NO_BOUND

# With more entries than this, CVXPY compiles parameters far more slowly than constants.
_MOST_KEPT_ENTRIES = 10_000
_KEPT_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "symmetric", "PSD", "NSD")
_GIVEN, _LEARNED = 0, 1


class Sizes(NamedTuple):
    """Of a sparse QP that is laid out as cpp/iqp/forward/programs.hpp shows."""

    variables: int
    equalities: int
    rows: int  # the equalities come first
    observed: int

    @property
    def system(self) -> int:
        return self.variables + self.rows

    @property
    def one(self) -> int:
        """The last row, which holds the costs, the limits and the offsets of what is observed."""
        return self.system + self.observed


@dataclass(eq=False)
class ParametricProblem:
    objective: Any
    constraints: list[Any]
    observed: list[Any]  # affine expressions
    fixed: list[tuple[Any, Any]]  # parameters, with their values
    given: list[Any]
    learned: list[Any]

    @property
    def roots(self) -> list[Any]:
        return [self.objective, *self.constraints, *self.observed]


def split_by_shapes(flat: Array, nodes: Sequence[Any]) -> list[Array]:
    """The last dimension holds the nodes' entries side by side, each in C order."""
    ends = np.cumsum([node.size for node in nodes], dtype=int)
    return [
        flat[..., end - node.size : end].reshape((*flat.shape[:-1], *node.shape))
        for node, end in zip(nodes, ends, strict=True)
    ]


def _stand_in(parameter: Any) -> Any:
    kept = {name: True for name in _KEPT_ATTRIBUTES if parameter.attributes[name]}
    return cvxpy().Parameter(parameter.shape, **kept)


class Compiler:
    """Works on copies, in which the given or the learned parameters are constants if they must be.

    What is observed is found among the equalities: each entry is set equal to its number times a
    marker, which is one more given parameter and is zero in all but the first call.
    """

    def __init__(self, model: ParametricProblem) -> None:
        import_extra("osqp", "cvxpy")  # CVXPY compiles for it, and cvxpy-base comes without it
        self._model, bent = model, bent_parameters(model.roots)
        self._groups = [*model.given, cvxpy().Parameter()], model.learned
        self._fixed = [(leaf, constant_for(leaf, value)) for leaf, value in model.fixed]
        self._stand_ins = [list(map(_stand_in, group)) for group in self._groups]
        self.is_rational = [bent.isdisjoint(map(key_of, group)) for group in self._groups]
        self.keys: Indices = np.empty(0, np.intp)  # row·order + column, of each entry met so far
        self.sizes = Sizes(0, 0, 0, 0)
        self.is_constant: tuple[bool, ...] = (True, True)
        self._problem: Any = None
        self._constants: list[bytes] = []
        self._last_keys = self._last_places = self._observed_rows = self.keys
        self._observed_signs = np.empty(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiler, (self._model,)  # without CVXPY's caches

    def _copy(self, values: Sequence[Array]) -> Any:
        """The problem at these values. It is kept, with CVXPY's cache, while its constants last."""
        cp, model = cvxpy(), self._model
        constants = [
            flat.tobytes() * is_it for flat, is_it in zip(values, self.is_constant, strict=True)
        ]
        is_new, replacements = self._problem is None or constants != self._constants, []
        for group, stand_ins, flat, is_constant in zip(
            self._groups, self._stand_ins, values, self.is_constant, strict=True
        ):
            for leaf, own, value in zip(
                group, stand_ins, split_by_shapes(flat, group), strict=True
            ):
                if not is_constant:
                    own.project_and_assign(value)
                if is_new:
                    replacements.append((leaf, constant_for(leaf, value) if is_constant else own))
        if is_new:
            copy = Copier(self._fixed + replacements)
            numbers = np.arange(1.0, 1 + sum(node.size for node in model.observed))
            marked = [
                copy(node) == copy(self._groups[_GIVEN][-1]) * own
                for node, own in zip(
                    model.observed, split_by_shapes(numbers, model.observed), strict=True
                )
            ]
            self._problem = cp.Problem(
                copy(model.objective), [*map(copy, model.constraints), *marked]
            )
            self._constants = constants
        return self._problem

    def _data(self, given: Array, learned: Array, marker: float = 0.0) -> dict[str, Any]:
        cp = cvxpy()
        try:
            with np.errstate(all="ignore"):
                problem = self._copy([np.append(given, marker), learned])
                return dict(problem.get_problem_data(cp.OSQP)[0])
        except (cp.DCPError, cp.SolverError, ValueError, NotImplementedError) as error:
            raise IqpError(f"CVXPY cannot compile the problem as a QP: {error}") from error

    def _prepare(self, given: Array, learned: Array) -> None:
        may_keep = (
            self.is_rational[_GIVEN] and len(given) <= _MOST_KEPT_ENTRIES,
            self.is_rational[_LEARNED],
        )
        for self.is_constant in product((False, True), repeat=2):
            self._problem = None
            is_allowed = all(map(max, self.is_constant, may_keep))
            if is_allowed and self._copy([np.append(given, 0), learned]).is_dpp():
                break
        marked, plain = (self._data(given, learned, marker) for marker in (1.0, 0.0))
        _require_finite(plain["b"])
        numbers = np.rint(marked["b"] - plain["b"])
        self._observed_rows = np.argsort(np.abs(numbers))[
            len(numbers) - np.count_nonzero(numbers) :
        ]
        self._observed_signs = np.sign(numbers[self._observed_rows])
        self.sizes = self._sizes_of(plain)
        if len(self._observed_rows) != sum(node.size for node in self._model.observed):
            raise IqpError("an observed expression has a constant beyond 1e15; rescale it")

    def _sizes_of(self, data: dict[str, Any]) -> Sizes:
        equalities = len(data["b"]) - len(self._observed_rows)
        return Sizes(
            len(data["q"]), equalities, equalities + len(data["G"]), len(self._observed_rows)
        )

    def _entries(self, data: dict[str, Any]) -> Array:
        sizes = self.sizes
        if self._sizes_of(data) != sizes:
            raise IqpError(
                "the problem's size changes with the values of its parameters; keep those in "
                "exponents and counts fixed"
            )
        places, signs = np.zeros(len(data["b"]), np.intp), np.ones(len(data["b"]))
        places[self._observed_rows] = sizes.system + np.arange(sizes.observed)
        places[places == 0] = sizes.variables + np.arange(sizes.equalities)
        signs[self._observed_rows] = self._observed_signs
        P, A, F = (scipy.sparse.coo_array(data[name]) for name in "PAF")
        is_open, first = data["G"] >= NO_BOUND, sizes.variables + sizes.equalities
        blocks: list[tuple[Any, Any, Any]] = [
            (np.maximum(P.row, P.col), np.minimum(P.row, P.col), P.data / (1 + (P.row != P.col))),
            (places[A.row], A.col, signs[A.row] * A.data),
            (first + F.row, F.col, np.where(is_open[F.row], 0, -F.data)),
            (sizes.one, np.arange(sizes.variables), data["q"]),
            (sizes.one, places, -signs * data["b"]),
            (sizes.one, first + np.arange(len(is_open)), np.where(is_open, 1, data["G"])),
        ]
        keys = np.concatenate(
            [np.int64(sizes.one) * row + row + column for row, column, _ in blocks]
        )
        values = np.concatenate([block[2] for block in blocks])
        _require_finite(values)
        if not np.array_equal(keys, self._last_keys):
            self.keys = np.concatenate([self.keys, np.setdiff1d(keys, self.keys)])
            order = np.argsort(self.keys)
            self._last_places = order[np.searchsorted(self.keys, keys, sorter=order)]
            self._last_keys = keys
        return np.asarray(np.bincount(self._last_places, values, len(self.keys)), np.float64)

    def evaluate(self, given: Array, learned: Array) -> Iterator[tuple[int, int, Array]]:
        """The entries at `keys` for each pair of rows, with their positions. The first row of
        `learned` comes first for each of `given`. Later calls may add keys."""
        if self._problem is None:
            self._prepare(given[0], learned[0])
        pairs = list(product(range(len(given)), range(len(learned))))
        if not self.is_constant[_GIVEN]:
            pairs.sort(key=lambda pair: pair[1])
        for k, j in pairs:
            yield k, j, self._entries(self._data(given[k], learned[j]))

    def matrix(self) -> Sparse:
        """Return the whole symmetric matrix of a problem whose parameters are all fixed."""
        ((_, _, entries),) = self.evaluate(np.empty((1, 0)), np.empty((1, 0)))
        rows, columns = np.divmod(self.keys, order := self.sizes.one + 1)
        halves = entries * np.where(rows == columns, 0.5, 1)
        lower = scipy.sparse.csr_array((halves, (rows, columns)), shape=(order, order))
        return lower + lower.T.tocsr()

    def padded(self, entries: Array) -> Array:
        return np.concatenate([entries, np.zeros(len(self.keys) - len(entries))])


def _require_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        raise IqpError(
            "the problem's data are not finite at these values of its parameters; look for NaN "
            "among its constants, and for a division by zero"
        )
