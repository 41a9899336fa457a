"""Naming, evaluating and looking up CVXPY's expressions, which are never changed."""

import pickle
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any, TypeVar

import numpy as np

from iqp_fast._common.errors import import_extra
from iqp_fast._common.linalg import Array, Indices

_Value = TypeVar("_Value")
_LONGEST_NAME = 60


@cache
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


def is_power(node: Any) -> bool:
    return type(node).__name__.lower().startswith("power")  # its class differs between versions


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
    elif is_symmetric(leaf):  # in its last two axes
        mirrors = places.reshape(leaf.shape).swapaxes(-1, -2).ravel()
        places, mirrors = places[places <= mirrors], mirrors[places <= mirrors]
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
            if has_parametric_data(part):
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


def has_parametric_data(node: Any) -> bool:
    return any(part.parameters() for part in _expressions_in(node.get_data()))


def _expressions_in(items: Iterable[Any] | None) -> list[Any]:
    return [item for item in items or () if isinstance(item, cvxpy().Expression)]


def nodes_under(roots: Iterable[Any]) -> Iterator[Any]:
    """Yield these nodes and all that they are made of, each once."""
    cp, seen, nodes = cvxpy(), set[int](), list(roots)
    while nodes:
        if id(node := nodes.pop()) in seen:
            continue
        seen.add(id(node))
        yield node
        nodes += node.args
        if isinstance(node, cp.Variable):
            nodes += _expressions_in(node.attributes["bounds"])
        elif isinstance(node, cp.atoms.atom.Atom):
            nodes += _expressions_in(node.get_data())


def nonrational_atoms(roots: Iterable[Any]) -> list[Any]:
    """Return abs, max and the like of parameters alone.

    The data are rational in the others, so a test at one random point tells if they are affine.
    """
    atoms = [it for it in nodes_under(roots) if isinstance(it, cvxpy().atoms.atom.Atom)]
    return [it for it in atoms if it.parameters() and not (it.is_atom_affine() or it.variables())]
