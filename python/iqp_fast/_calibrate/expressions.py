"""Naming, copying and looking up CVXPY's expressions, which are never changed."""

import pickle
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import import_extra
from iqp_fast._common.linalg import Array, Indices

_Value = TypeVar("_Value")
_LONGEST_NAME = 60
_KEPT_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "symmetric", "PSD", "NSD")


def cvxpy() -> Any:
    return import_extra("cvxpy", "cvxpy")


def name_of(node: Any) -> str:
    name = " ".join(str(node).split())
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def dense(value: Any) -> Array:
    return np.array(value.toarray() if hasattr(value, "toarray") else value, np.float64)


def key_of(node: Any) -> Hashable:
    """Return a key that is the same for `u[0]` written twice, and for an unpickled copy."""
    if isinstance(node, cvxpy().Constraint):
        return type(node).__name__, node.id, node.shape
    if not isinstance(node, cvxpy().Expression):
        return pickle.dumps(node)
    if node.args:
        return type(node), *map(key_of, [*node.args, *(node.get_data() or ())])
    if isinstance(node, cvxpy().Constant):
        return pickle.dumps(node.value)
    return node.id, node.name(), node.shape


def dual_sign(node: Any) -> int:
    """Return the sign of a constraint's `expr` in CVXPY's Lagrangian, and zero for other nodes."""
    signs = {"Equality": 1, "Zero": 1, "Inequality": 1, "NonPos": 1, "NonNeg": -1}
    return signs.get(type(node).__name__, 0)


def is_equality(constraint: Any) -> bool:
    return type(constraint).__name__ in ("Equality", "Zero")


def pattern_of(leaf: Any) -> Indices | None:
    """Return the flat places that its attribute `sparsity` allows, if it has one."""
    if leaf.attributes["sparsity"] is None or leaf.attributes["sparsity"] is False:
        return None
    return np.unique(np.ravel_multi_index(leaf.sparse_idx, leaf.shape))


def is_symmetric(leaf: Any) -> bool:
    return any(leaf.attributes[name] for name in ("symmetric", "PSD", "NSD"))


def free_places(leaf: Any) -> tuple[Indices, Indices]:
    """Return the flat places of the entries that are free, and of their mirror images."""
    mirrors = places = np.arange(leaf.size)
    if leaf.attributes["diag"]:
        mirrors = places = places[:: leaf.shape[0] + 1]
    elif is_symmetric(leaf):
        rows, columns = np.triu_indices(order := leaf.shape[0])
        places, mirrors = rows * order + columns, columns * order + rows
    if (pattern := pattern_of(leaf)) is not None:
        places, mirrors = (it[np.isin(places, pattern)] for it in (places, mirrors))
    return places, mirrors


def value_at(node: Any, leaves: Mapping[Hashable, Any]) -> Array:
    """Evaluate an expression at these values of its variables and parameters, by their keys."""
    cp, found = cvxpy(), dict[int, Any]()

    def value(part: Any) -> Any:
        if not part.args:
            return part.value if isinstance(part, cp.Constant) else leaves[key_of(part)]
        if id(part) not in found:
            arguments, atom = list(map(value, part.args)), part
            if _has_parametric_data(part):
                data = (value(it) if _expressions_in([it]) else it for it in part.get_data())
                atom = type(part)(*part.args, *data)
            result = atom.numeric(arguments) if part.size else np.empty(part.shape)
            found[id(part)] = (
                result if hasattr(result, "toarray") else np.reshape(result, part.shape)
            )
        return found[id(part)]

    return dense(value(node))


class ByExpression(Mapping[Any, _Value]):
    """A mapping for keys whose == makes a constraint."""

    def __init__(self, pairs: Iterable[tuple[Any, _Value]] = ()) -> None:
        self._pairs = {key_of(node): (node, value) for node, value in pairs}

    def __getitem__(self, node: Any) -> _Value:
        if (pair := self._pairs.get(key_of(node))) is None:
            raise KeyError(name_of(node))
        return pair[1]

    def __iter__(self) -> Iterator[Any]:
        return (node for node, _ in self._pairs.values())

    def __len__(self) -> int:
        return len(self._pairs)

    def pairs(self) -> list[tuple[Any, _Value]]:
        return list(self._pairs.values())

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.pairs(),)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{name_of(node)}: {value!r}" for node, value in self.pairs()) + "}"


def constant_for(leaf: Any, value: Any) -> Any:
    """Return a constant as definite as the leaf says, since CVXPY's test fails on rounding."""
    cp = cvxpy()
    if leaf.attributes["PSD"]:
        return cp.psd_wrap(cp.Constant(value))
    return -cp.psd_wrap(cp.Constant(-value)) if leaf.attributes["NSD"] else cp.Constant(value)


def _stand_in(node: Any) -> Any:
    """Return a new Parameter with what CVXPY knows of this node's sign and definiteness."""
    cp = cvxpy()
    if isinstance(node, cp.Parameter):
        return cp.Parameter(
            node.shape, **{it: True for it in _KEPT_ATTRIBUTES if node.attributes[it]}
        )
    is_square = node.ndim == 2 and node.shape[0] == node.shape[1] > 1
    signs = "nonneg", "nonpos"
    for name in ("PSD", "NSD", *signs, "symmetric") if is_square else signs:
        if getattr(node, f"is_{name.lower()}")():
            return cp.Parameter(node.shape, **{name: True})
    return cp.Parameter(node.shape)


def _scattered(entries: Any, leaf: Any) -> Any:
    """Return an expression like this leaf, from its free entries."""
    places = np.concatenate(free_places(leaf))
    columns, shape = np.tile(np.arange(entries.size), 2), (leaf.size, entries.size)
    matrix = scipy.sparse.csc_matrix((np.ones(len(places)), (places, columns)), shape).sign()
    return cvxpy().reshape(matrix @ entries, leaf.shape, order="C")


class Copier:
    """Copies a problem's parts, so that as many as possible are DPP.

    The parameters in `constants` are replaced by those values, and the others by new ones. So is
    each largest expression of parameters alone that is not affine in them, such as `B @ w` or the
    reciprocal of a divisor. Variables are made anew too, as the number of one that was unpickled
    may be that of one which CVXPY adds.
    """

    def __init__(self, constants: Mapping[Hashable, Any]) -> None:
        self._constants = constants
        self._leaves: dict[Hashable, Any] = {}
        self._copies: dict[int, tuple[Any, Any]] = {}  # the original keeps its id from being reused
        self._stand_ins: list[tuple[Any, Any]] = []
        self.lifted_size = 0

    def assign(self, values: Mapping[Hashable, Any]) -> None:
        """Set the new parameters for these values of the old ones."""
        for node, stand_in in self._stand_ins:
            stand_in.project_and_assign(value_at(node, values))

    def __call__(self, node: Any, *, may_lift: bool = True) -> Any:
        cp = cvxpy()
        if isinstance(node, cp.Parameter | cp.Variable):
            if (key := key_of(node)) not in self._leaves:
                is_variable = isinstance(node, cp.Variable)
                self._leaves[key] = (self._variable if is_variable else self._parameter)(node)
            return self._leaves[key]
        if not getattr(node, "args", None):
            return node
        if not may_lift:
            return self._composite(node, may_lift=False)
        if id(node) not in self._copies:
            is_constant = isinstance(node, cp.Expression) and node.is_constant()
            made = self._composite(node, may_lift=not is_constant)
            if is_constant and made.parameters() and not (made == 0).is_dpp():
                made = self._lifted(node)
                self.lifted_size += node.size
            self._copies[id(node)] = node, made
        return self._copies[id(node)][1]

    def _lifted(self, node: Any) -> Any:
        self._stand_ins.append((node, stand_in := _stand_in(node)))
        return stand_in

    def _parameter(self, leaf: Any) -> Any:
        if key_of(leaf) in self._constants:
            return constant_for(leaf, self._constants[key_of(leaf)])
        if (places := pattern_of(leaf)) is None or is_symmetric(leaf):
            return self._lifted(leaf)
        return _scattered(self._lifted(leaf[np.unravel_index(places, leaf.shape)]), leaf)

    def _variable(self, variable: Any) -> Any:
        attributes = {
            name: value
            for name, value in variable.attributes.items()
            if value is not None and value is not False
        }
        if "bounds" in attributes:
            attributes["bounds"] = list(map(self, attributes["bounds"]))
        signs = dict.fromkeys(attributes.keys() - {"diag", "symmetric", "sparsity"}, True)
        if "bounds" in attributes or len(signs) == len(attributes):
            return cvxpy().Variable(variable.shape, **attributes)
        # Older versions of CVXPY lose the squares of such a variable from the conic form.
        return _scattered(cvxpy().Variable(len(free_places(variable)[0]), **signs), variable)

    def _composite(self, node: Any, *, may_lift: bool) -> Any:
        cp = cvxpy()
        arguments = [self(part, may_lift=may_lift) for part in node.args]
        if isinstance(node, cp.Constraint):  # the last of its data is its number
            return type(node)(*arguments, *map(self, node.get_data()[:-1]))
        if may_lift and type(node).__name__ == "DivExpression" and arguments[1].parameters():
            return cp.multiply(arguments[0], self(1 / node.args[1]))
        if _has_parametric_data(node):
            return type(node)(*arguments, *map(self, node.get_data()))
        made = node.copy(arguments)
        if getattr(made, "shape", None) != getattr(node, "shape", None):  # it dropped keepdims
            return cp.reshape(made, node.shape, order="F")
        return made


def _has_parametric_data(node: Any) -> bool:
    return any(part.parameters() for part in _expressions_in(node.get_data()))


def _expressions_in(items: Iterable[Any] | None) -> list[Any]:
    return [item for item in items or () if isinstance(item, cvxpy().Expression)]


def nonrational_parameters(roots: Iterable[Any]) -> set[Hashable]:
    """Return the keys of the parameters inside abs, max and the like.

    The data are rational in the others, so a test at one random point tells if they are affine.
    """
    cp, found, seen, nodes = cvxpy(), set[Hashable](), set[int](), list(roots)
    while nodes:
        if id(node := nodes.pop()) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, cp.Variable):
            nodes += _expressions_in(node.attributes["bounds"])
        elif not isinstance(node, cp.Expression):
            nodes += node.args
        elif node.args and not node.is_atom_affine() and not node.variables():
            found.update(map(key_of, node.parameters()))
        elif node.args:
            nodes += [*node.args, *_expressions_in(node.get_data())]
    return found
