"""Naming, copying and looking up CVXPY's expressions, which are never changed."""

import pickle
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from iqp_fast._base.errors import import_extra
from iqp_fast._base.linalg import Array

_Value = TypeVar("_Value")
_LONGEST_NAME = 60


def cvxpy() -> Any:
    return import_extra("cvxpy", "cvxpy")


def name_of(node: Any) -> str:
    name = " ".join(str(node).split())
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def dense(value: Any) -> Array:
    return np.array(value.toarray() if hasattr(value, "toarray") else value, np.float64)


def key_of(node: Any) -> Hashable:
    """The same for `u[0]` written twice, and for an expression and its unpickled copy."""
    if not isinstance(node, cvxpy().Expression):
        return pickle.dumps(node)
    if node.args:
        return type(node), *map(key_of, [*node.args, *(node.get_data() or ())])
    if isinstance(node, cvxpy().Constant):
        return pickle.dumps(node.value)
    return node.id, node.name(), node.shape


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
    """CVXPY's own test of definiteness fails on rounding, so the leaf's word is taken."""
    cp = cvxpy()
    if leaf.attributes["PSD"]:
        return cp.psd_wrap(cp.Constant(value))
    return -cp.psd_wrap(cp.Constant(-value)) if leaf.attributes["NSD"] else cp.Constant(value)


class Copier:
    """Copies with leaves replaced. Other variables are made anew too, as the number of one that
    was unpickled may be that of one which CVXPY adds."""

    def __init__(self, replacements: Iterable[tuple[Any, Any]]) -> None:
        self._leaves = {key_of(leaf): replacement for leaf, replacement in replacements}
        self._copies: dict[int, Any] = {}

    def __call__(self, node: Any) -> Any:
        cp = cvxpy()
        if isinstance(node, cp.Parameter | cp.Variable):
            if (key := key_of(node)) not in self._leaves:
                self._leaves[key] = self._variable(node)
            return self._leaves[key]
        if not getattr(node, "args", None):
            return node
        if id(node) not in self._copies:
            self._copies[id(node)] = self._composite(node)
        return self._copies[id(node)]

    def _variable(self, variable: Any) -> Any:
        attributes = {
            name: value
            for name, value in variable.attributes.items()
            if value is not None and value is not False
        }
        if "bounds" in attributes:
            attributes["bounds"] = list(map(self, attributes["bounds"]))
        return cvxpy().Variable(variable.shape, **attributes)

    def _composite(self, node: Any) -> Any:
        arguments = list(map(self, node.args))
        if isinstance(node, cvxpy().Constraint):
            return type(node)(*arguments)
        if any(part.parameters() for part in _expressions_in(node.get_data())):
            return type(node)(*arguments, *map(self, node.get_data()))
        return node.copy(arguments)


def _expressions_in(items: Iterable[Any] | None) -> list[Any]:
    return [item for item in items or () if isinstance(item, cvxpy().Expression)]


def bent_parameters(roots: Iterable[Any]) -> set[Hashable]:
    """The keys of those inside abs, max and the like. A problem's data are rational functions of
    the others, and of those a test at one random point tells whether they are affine."""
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
