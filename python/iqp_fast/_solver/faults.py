"""Why a forward problem has no solution, and the errors that say so."""

from typing import Any, Literal

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from iqp_fast._base.errors import InfeasibleError, IqpError, listing
from iqp_fast._base.labels import Labels
from iqp_fast._base.linalg import Array, Mask

Fault = Literal["empty", "unbounded", "unsolved"]
_LEAST_DESCENT = 1e-9


def _with_short_indices(matrix: Any) -> Any:
    """SciPy 1.14 hands HiGHS no others."""
    found = scipy.sparse.csc_array(matrix)
    parts = found.data, found.indices.astype(np.int32), found.indptr.astype(np.int32)
    return scipy.sparse.csc_array(parts, shape=found.shape)


def fault_of(curved: Any, costs: Array, rows: Any, lower: Array, upper: Array) -> Fault:
    """For a scaled problem. The rows of `curved` span the range of its G."""
    # Slow to import, and seldom needed.
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows, curved = _with_short_indices(rows), _with_short_indices(curved)
    limits = LinearConstraint(rows, lower, upper)
    if milp(0 * costs, constraints=limits, bounds=Bounds()).status == 2:
        return "empty"
    cone = [np.where(np.isfinite(side), 0, side) for side in (lower, upper)]
    along_ray = [LinearConstraint(rows, *cone), LinearConstraint(curved, 0, 0)]
    ray = milp(costs, constraints=along_ray, bounds=Bounds(-1, 1))
    return "unbounded" if ray.status == 0 and (ray.fun or 0) < -_LEAST_DESCENT else "unsolved"


def named(chosen: Mask, labels: Labels) -> str:
    names = (labels.name("decisions", int(k)) for k in np.flatnonzero(chosen))
    return f"decision{'s' * bool(chosen.sum() > 1)} {listing(names, int(chosen.sum()))}"


def refuse_empty(is_empty: Mask, labels: Labels) -> None:
    if is_empty.any():
        raise InfeasibleError(
            f"the constraints of {named(is_empty, labels)} are empty: no x meets them all, so the "
            "problem is infeasible; correct their limits"
        )


def refuse_faults(faults: NDArray[Any], labels: Labels, way_to_curve: str) -> None:
    """`faults` has a Fault, or nothing, for each decision."""
    refuse_empty(faults == "empty", labels)
    if (unbounded := faults == "unbounded").any():
        raise IqpError(
            f"the problem is unbounded for {named(unbounded, labels)}; bound the variables, or "
            f"{way_to_curve}"
        )
    if (unsolved := faults == "unsolved").any():
        raise IqpError(
            f"no optimum could be confirmed for {named(unsolved, labels)}; check that the "
            f"constraints are not all but empty, or {way_to_curve}"
        )
