"""How forward problems end, and the errors for those that have no optimum."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from iqp_fast._common.errors import InfeasibleError, IqpError, listing
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Mask

Outcomes: TypeAlias = NDArray[np.int8]
OnErrors: TypeAlias = Literal["raise", "nan"]
OPTIMAL, INFEASIBLE, UNBOUNDED, UNCONFIRMED = range(4)  # as in solve_checked.hpp


def raises(errors: Any) -> bool:
    """Check the argument `errors`."""
    if not (isinstance(errors, str) and errors in ("raise", "nan")):
        raise IqpError(f"errors is {errors!r:.60}; pass 'raise' or 'nan'")
    return errors == "raise"


def named(chosen: Mask, labels: Labels) -> str:
    names = (labels.name("decisions", int(k)) for k in np.flatnonzero(chosen))
    return f"decision{'s' if chosen.sum() > 1 else ''} {listing(names, int(chosen.sum()))}"


def refuse_empty(is_empty: Mask, labels: Labels) -> None:
    if is_empty.any():
        raise InfeasibleError(
            f"the constraints of {named(is_empty, labels)} are empty: no x meets them all, so the "
            "problem is infeasible; correct their bounds"
        )


def require_optima(outcomes: Outcomes, labels: Labels, advice: str) -> None:
    if not outcomes.any():
        return
    refuse_empty(outcomes == INFEASIBLE, labels)
    if (unbounded := outcomes == UNBOUNDED).any():
        raise IqpError(
            f"the problem is unbounded for {named(unbounded, labels)}; bound the variables, or "
            f"{advice}"
        )
    if (unsolved := outcomes == UNCONFIRMED).any():
        raise IqpError(
            f"no optimum could be confirmed for {named(unsolved, labels)}; check that the "
            f"constraints are not all but empty, or {advice}"
        )
