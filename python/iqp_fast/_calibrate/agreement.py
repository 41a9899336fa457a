"""Checking an optimum of the compiled problem against the problem as the user wrote it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from iqp_fast._calibrate.expressions import dual_sign, is_equality, name_of, value_at
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array

# A miss counts if it is more than moving the variables by this share of their units would explain.
# That is far above the solver's tolerance, and far below what another model would give.
PERTURBATION = 1e-3


class Point(NamedTuple):
    leaves: Mapping[Hashable, Any]  # the values of the user's variables and parameters
    objective: float  # as compiled
    duals: Sequence[Any]  # of each constraint


def _with_allowance(node: Any, points: Sequence[Point]) -> tuple[Array, Array]:
    value, *others = (value_at(node, point.leaves) for point in points)
    return value, sum(np.abs(other - value) for other in others) + PERTURBATION**2 * np.abs(value)


def _disagreement(what: str, node: Any) -> IqpError:
    return IqpError(
        f"CVXPY compiled {what} {name_of(node)} into something else than its own value for it, so "
        "the answer would be for another model; write it with other atoms"
    )


def require_agreement(objective: Any, constraints: Sequence[Any], points: Sequence[Point]) -> None:
    """Check the first point's value, feasibility and complementarity. The others are perturbed.

    NaN, as from outside an atom's domain, proves nothing and passes.
    """
    optimum = points[0]
    with np.errstate(all="ignore"):
        value, negligible = _with_allowance(objective.args[0], points)
        negligible += sum(abs(point.objective - optimum.objective) for point in points)
        if abs(value - optimum.objective) > negligible:
            raise _disagreement("the objective", objective.args[0])
        for constraint, dual in zip(constraints, optimum.duals, strict=True):
            if not dual_sign(constraint):
                continue
            excess, allowed = _with_allowance(constraint.expr, points)
            excess = dual_sign(constraint) * excess
            must_bind = is_equality(constraint) | (
                np.abs(np.reshape(dual, excess.shape) * excess) > negligible
            )
            if np.any(np.where(must_bind, np.abs(excess), excess) > allowed):
                raise _disagreement("the constraint", constraint)
