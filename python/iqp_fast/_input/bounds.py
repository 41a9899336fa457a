"""The `bounds` argument, in each of its forms, as lb and ub."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._input.containers import Tagged, tagged

_FORMS = "pass one (low, high) pair for all variables, a pair for each, or a scipy.optimize.Bounds"


def scipy_sides(constraint: Any) -> tuple[Any, Any]:
    """SciPy stores a scalar limit as an array of one entry."""
    if any(tagged("bounds", side) for side in (constraint.lb, constraint.ub)):
        return constraint.lb, constraint.ub
    lower, upper = (np.asarray(side) for side in (constraint.lb, constraint.ub))
    return (
        (lower.reshape(()), upper.reshape(())) if lower.size == upper.size == 1 else (lower, upper)
    )


def split_bounds(bounds: Any, lb: Any, ub: Any) -> tuple[Any, Any]:
    if bounds is None:
        return lb, ub
    if lb is not None or ub is not None:
        raise IqpError("bounds is given together with lb or ub; pass one or the other")
    found = tagged("bounds", bounds)
    if (
        found is None
        and hasattr(bounds, "lb")
        and hasattr(bounds, "ub")
        and not hasattr(bounds, "A")
    ):
        return scipy_sides(bounds)
    if isinstance(bounds, Mapping) and found and len(found.axes) > 1:
        raise IqpError(f"bounds is a dict of dicts; {_FORMS}")
    pairs = bounds if found is None else found.values
    try:
        pairs = (
            pairs
            if isinstance(pairs, np.ndarray) and pairs.dtype != object
            else np.array(list(pairs), dtype=object)
        )
    except (TypeError, ValueError):
        raise IqpError(f"bounds is a {type(bounds).__name__}; {_FORMS}") from None
    pairs = np.asarray(pairs)
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2:
        raise IqpError(f"bounds has shape {pairs.shape}; {_FORMS}")
    if pairs.ndim == 1 or (found is None and len(pairs) == 1):
        low, high = pairs.ravel()
        if np.ndim(low) or np.ndim(high):
            raise IqpError(
                f"bounds holds a {type(low).__name__} and a {type(high).__name__}; {_FORMS}"
            )
        return low, high
    if found is None:
        return pairs[:, 0], pairs[:, 1]
    if pairs.dtype.kind == "f":  # a table turns None into NaN
        pairs = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs)
    low, high = (Tagged(side, found.axes[:1], found.labels_results) for side in pairs.T)
    return low, high
