"""The learned entries as a CVXPY variable, with the user's penalty and constraints on them."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from iqp_fast._calibrate.copying import Copier, scattered
from iqp_fast._calibrate.expressions import ByExpression, cvxpy, key_of, name_of
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array


class Regularization(NamedTuple):
    """What the user adds to the gap loss, in terms of the learned parameters."""

    penalty: Any  # or None
    constraints: list[Any]
    fixed: list[tuple[Any, Any]]  # the other parameters in those, with their values


class LearnedVariable:
    def __init__(self, unknowns: Unknowns, units: Array, stated: Regularization) -> None:
        """Make `scaled`, which holds the entries in these units."""
        cp, self._unknowns, self._units = cvxpy(), unknowns, units
        self.scaled = cp.Variable(len(unknowns))
        self._parts = [
            self.scaled[int(first) : int(first) + len(member.places)]
            for member, first in zip(
                unknowns.members, np.unique(unknowns.groups, return_index=True)[1], strict=True
            )
        ]
        wholes = {
            key_of(member.parameter): scattered(
                cp.multiply(units[unknowns.groups == k], part), member.parameter
            )
            for k, (member, part) in enumerate(zip(unknowns.members, self._parts, strict=True))
        }
        copy = Copier({key_of(leaf): value for leaf, value in stated.fixed}, wholes)
        self.penalty: Any = None if stated.penalty is None else copy(stated.penalty, may_lift=False)
        self.stated = [copy(it, may_lift=False) for it in stated.constraints]

    def _matrices(self) -> list[Any]:
        """Return the semidefinite parameters, made positive and with a diagonal near one."""
        members = zip(self._unknowns.members, self._parts, strict=True)
        return [
            it.definiteness[0] * scattered(part, it.parameter)
            for it, part in members
            if it.definiteness.any()
        ]

    def constraints(self) -> list[Any]:
        found = [*self.stated, *(matrix >> 0 for matrix in self._matrices())]
        for name, sign in ("lower", 1), ("upper", -1):
            limits = self._unknowns.joined(name) / self._units
            if (at := np.flatnonzero(np.isfinite(limits))).size:
                rows = scipy.sparse.eye_array(len(limits), format="csr")[at]
                found.append(sign * rows @ self.scaled >= sign * limits[at])
        return found

    def value_of(self, node: Any, scaled: Array) -> Any:
        self.scaled.value = scaled
        return node.violation() if isinstance(node, cvxpy().Constraint) else node.value

    def keeping_size(self, zero: Array, reference: Array) -> Any:
        """Return a constraint that keeps the entries as far from `zero` as `reference` is.

        Weights keep their geometric mean, as under a sum the cheapest one would take it all.
        """
        cp, unknowns = cvxpy(), self._unknowns
        signs = unknowns.joined("signs") * (unknowns.joined("definiteness") == 0)
        logs = [cp.log_det(matrix) for matrix in self._matrices()]
        if (at := np.flatnonzero(signs * (reference - zero) > 0)).size:
            logs.append(cp.sum(cp.log(cp.multiply(signs[at], self.scaled[at] - zero[at]))))
        if logs:
            return sum(logs) >= self.value_of(sum(logs), reference)
        return (reference - zero) @ (self.scaled - reference) >= 0


def checked_regularization(
    penalty: Any, constraints: Any, unknowns: Unknowns, given: ByExpression[Any]
) -> Regularization:
    cp = cvxpy()
    listed = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    parts = [] if constraints is None else [("constraints has", it, cp.Constraint) for it in listed]
    parts += [] if penalty is None else [("penalty is", penalty, cp.Expression)]
    learned, fixed = ByExpression((it, None) for it in unknowns.parameters), []
    for start, node, kind in parts:
        shown = f"{start} {name_of(node)}"
        if not isinstance(node, kind):
            raise IqpError(
                f"{shown}, which is no cvxpy.{kind.__name__}; write it in the parameters"
            )
        if node.variables() or not any(it in learned for it in node.parameters()):
            raise IqpError(f"{shown}; write it in the learned parameters, without variables")
        for other in (it for it in node.parameters() if it not in learned):
            if other.value is None or other in given:
                raise IqpError(f"{shown}, in which {name_of(other)} needs one fixed value")
            fixed.append((other, np.array(other.value)))
    found = Regularization(penalty, [] if constraints is None else listed, fixed)
    copies = LearnedVariable(unknowns, np.ones(len(unknowns)), found)
    if penalty is not None and not (penalty.is_scalar() and copies.penalty.is_convex()):
        raise IqpError(
            f"penalty is {name_of(penalty)}, which is not one number that is convex in the learned "
            "parameters by CVXPY's rules; use cp.norm1, cp.sum_squares or the like"
        )
    for node, copy in zip(found.constraints, copies.stated, strict=True):
        if not copy.is_dcp():
            raise IqpError(
                f"constraints has {name_of(node)}, which is not convex in the learned parameters "
                "by CVXPY's rules"
            )
    return found
