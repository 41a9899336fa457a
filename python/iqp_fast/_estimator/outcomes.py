"""The errors for forward problems without a solution."""

from collections.abc import Sequence

import numpy as np

from iqp_fast._common.errors import InfeasibleError, IqpError, listing
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Mask


def named(chosen: Mask, labels: Labels) -> str:
    names = (labels.name("decisions", int(k)) for k in np.flatnonzero(chosen))
    return f"decision{'s' * bool(chosen.sum() > 1)} {listing(names, int(chosen.sum()))}"


def refuse_empty(is_empty: Mask, labels: Labels) -> None:
    if is_empty.any():
        raise InfeasibleError(
            f"the constraints of {named(is_empty, labels)} are empty: no x meets them all, so the "
            "problem is infeasible; correct their limits"
        )


def require_optima(outcomes: Sequence[str], labels: Labels, way_to_curve: str) -> None:
    faults = np.array(outcomes)
    refuse_empty(faults == "infeasible", labels)
    if (unbounded := faults == "unbounded").any():
        raise IqpError(
            f"the problem is unbounded for {named(unbounded, labels)}; bound the variables, or "
            f"{way_to_curve}"
        )
    if (unsolved := faults == "unconfirmed").any():
        raise IqpError(
            f"no optimum could be confirmed for {named(unsolved, labels)}; check that the "
            f"constraints are not all but empty, or {way_to_curve}"
        )
