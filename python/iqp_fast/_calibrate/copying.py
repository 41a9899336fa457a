"""Copies of a CVXPY problem's parts, which CVXPY compiles truly and as seldom as it can."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from iqp_fast._calibrate.expressions import (
    cvxpy,
    free_places,
    has_parametric_data,
    is_power,
    is_symmetric,
    key_of,
    pattern_of,
    value_at,
)
from iqp_fast._common.linalg import Array

_KEPT_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "symmetric", "PSD", "NSD")


def _constant_for(leaf: Any, value: Any) -> Any:
    """Return a constant as definite as the leaf says, since CVXPY's test fails on rounding."""
    cp = cvxpy()
    if leaf.attributes["PSD"] and leaf.ndim == 2:
        return cp.psd_wrap(cp.Constant(value))
    if leaf.attributes["NSD"] and leaf.ndim == 2:
        return -cp.psd_wrap(cp.Constant(-value))
    return cp.Constant(value)


def _stand_in(node: Any) -> Any:
    """Return a new Parameter with a leaf's attributes, or with the sign that CVXPY infers.

    It also infers symmetry, but wrongly for a product, of which it would then read one triangle.
    """
    cp = cvxpy()
    if isinstance(node, cp.Parameter):
        names = [name for name in _KEPT_ATTRIBUTES if node.attributes[name]]
    else:
        names = ["nonneg"] if node.is_nonneg() else ["nonpos"] if node.is_nonpos() else []
    return cp.Parameter(node.shape, **dict.fromkeys(names, True))


def scattered(entries: Any, leaf: Any) -> Any:
    """Return an expression like this leaf, from its free entries."""
    places = np.concatenate(free_places(leaf))
    columns, shape = np.tile(np.arange(entries.size), 2), (leaf.size, entries.size)
    matrix = scipy.sparse.csc_matrix((np.ones(len(places)), (places, columns)), shape).sign()
    return cvxpy().reshape(matrix @ entries, leaf.shape, order="C")


def _square_root(matrix: Array) -> Array:
    values, vectors = scipy.linalg.eigh((matrix + matrix.T) / 2)
    if values[0] < -np.sqrt(np.finfo(float).eps) * values[-1]:
        raise ValueError("the matrix of a quad_form is not semidefinite at these values")
    return np.asarray(vectors * np.sqrt(values.clip(0)) @ vectors.T)


def _is_affine_atom(kind: type) -> bool:
    return issubclass(kind, cvxpy().atoms.affine.affine_atom.AffAtom)


def _summands(node: Any) -> list[Any]:
    """Return the parts of which this is an affine function."""
    if not _is_affine_atom(type(node)):
        return [node]
    return [part for argument in node.args for part in _summands(argument)]


class Copier:
    """Copies a problem's parts, so that as many as possible are DPP.

    The parameters in `constants` are replaced by those values, and the others by new ones. So is
    each largest expression of parameters alone that is not affine in them, such as `B @ w` or the
    reciprocal of a divisor. Variables are made anew too, as the number of one that was unpickled
    may be that of one which CVXPY adds.
    """

    def __init__(
        self, constants: Mapping[Hashable, Any], substitutes: Mapping[Hashable, Any] | None = None
    ) -> None:
        """Start copying. The leaves in `substitutes` become those expressions."""
        self._constants, self._leaves = constants, dict(substitutes or {})
        self._copies: dict[int, tuple[Any, Any]] = {}  # the original keeps its id from being reused
        self._stand_ins: list[tuple[Any, Any, Callable[[Array], Array]]] = []
        self.lifted_size = 0

    def assign(self, values: Mapping[Hashable, Any]) -> None:
        """Set the new parameters for these values of the old ones.

        They are not projected, as an inferred sign may be wrong, like that of an odd power.
        """
        for node, stand_in, function in self._stand_ins:
            stand_in.save_value(function(value_at(node, values)))

    def objective(self, objective: Any) -> Any:
        """Copy an objective. Its own quadratic forms stay such, and so affine in their matrices."""
        for node in _summands(objective.args[0]):
            if isinstance(node, cvxpy().QuadForm) and node.variables():
                made = node.copy([self(node.args[0]), self(node.args[1], may_lift=False)])
                self._copies[id(node)] = node, made
        return self(objective)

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
            self._copies[id(node)] = node, self._largest(node)
        return self._copies[id(node)][1]

    def _largest(self, node: Any) -> Any:
        cp = cvxpy()
        # Beside x**0, CVXPY freezes parameters at their first values.
        if is_power(node) and not node.p.parameters() and node.p.value == 0:
            return cp.Constant(np.ones(node.shape))
        if not (isinstance(node, cp.Expression) and node.is_constant()) or node.variables():
            return self._composite(node, may_lift=True)
        made = self._composite(node, may_lift=False)
        # CVXPY calls p**1 affine, and yet compiles it as a constant.
        if not made.parameters() or (
            all(map(_is_affine_atom, made.atoms())) and (made == 0).is_dpp()
        ):
            return made
        self.lifted_size += node.size
        return self._lifted(node, _stand_in(node))

    def _lifted(
        self, node: Any, stand_in: Any, function: Callable[[Array], Array] = np.asarray
    ) -> Any:
        self._stand_ins.append((node, stand_in, function))
        return stand_in

    def _parameter(self, leaf: Any) -> Any:
        if key_of(leaf) in self._constants:
            return _constant_for(leaf, self._constants[key_of(leaf)])
        if (places := pattern_of(leaf)) is None or is_symmetric(leaf):
            return self._lifted(leaf, _stand_in(leaf))
        entries = leaf[np.unravel_index(places, leaf.shape)]
        return scattered(self._lifted(entries, _stand_in(entries)), leaf)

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
        return scattered(cvxpy().Variable(len(free_places(variable)[0]), **signs), variable)

    def _as_squares(self, form: Any) -> Any:
        """Write a quadratic form by a square root. CVXPY's own cone has the size of the rank."""
        cp, (vector, matrix) = cvxpy(), form.args
        sign = 1 if form.is_convex() else -1
        if self(matrix, may_lift=False).parameters():
            self.lifted_size += matrix.size
            root = self._lifted(sign * matrix, cp.Parameter(matrix.shape), _square_root)
        else:
            root = _square_root(sign * value_at(matrix, self._constants))
        return cp.reshape(sign * cp.sum_squares(root @ self(vector)), form.shape, order="F")

    def _composite(self, node: Any, *, may_lift: bool) -> Any:
        cp = cvxpy()
        if may_lift and isinstance(node, cp.QuadForm) and node.args[1].parameters():
            return self._as_squares(node)
        arguments = [self(part, may_lift=may_lift) for part in node.args]
        if isinstance(node, cp.Constraint):  # the last of its data is its number
            return type(node)(*arguments, *map(self, node.get_data()[:-1]))
        if may_lift and type(node).__name__ == "DivExpression" and arguments[1].parameters():
            return cp.multiply(arguments[0], self(1 / node.args[1]))
        if has_parametric_data(node):
            return type(node)(*arguments, *map(self, node.get_data()))
        made = node.copy(arguments)
        if getattr(made, "shape", None) != getattr(node, "shape", None):  # it dropped keepdims
            return cp.reshape(made, node.shape, order="F")
        return made
