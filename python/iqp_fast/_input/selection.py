"""A choice of variables or rows, as a mask, positions or labels."""

from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, listing
from iqp_fast._common.linalg import Mask
from iqp_fast._input.alignment import matching
from iqp_fast._input.containers import tagged


def is_mask(members: Any) -> bool:
    """Say if these are booleans, or zeros and ones with a repeat, which positions never have."""
    if not (isinstance(members, list | tuple) or np.ndim(members) == 1) or not len(members):
        return False
    kinds = int | np.bool_ | np.integer
    if not all(isinstance(member, kinds) and member in (0, 1) for member in members[:3]):
        return False
    values = np.asarray(members)
    is_binary = np.isin(values, (0, 1)).all() and len(np.unique(values)) < len(values)
    return bool(values.dtype.kind == "b" or is_binary)


def _positions(name: str, members: Any, labels: Any) -> Any:
    """Turn labels into positions. A mask stays one, and is aligned if it is labelled."""
    found = tagged(name, members)
    members = found.values if found else members
    if is_mask(members):
        members = np.asarray(members).astype(bool)
        if found and labels is not None:
            return members[matching(name, found.axes[0], "the problem", labels)]
        return members
    if labels is None:
        return list(members) if isinstance(members, set | frozenset) else members
    is_many = np.iterable(members) and not isinstance(members, str)
    members = list(members) if is_many else [members]
    if all(isinstance(member, bool | np.bool_) for member in members):
        return members
    if isinstance(labels, list):
        # Results hold positions along such an axis, so whole numbers are positions here too.
        if all(isinstance(member, int | np.integer) for member in members):
            return members
        places = {label: k for k, label in enumerate(labels)}
        known, locate = places, places.__getitem__
    else:
        known, locate = labels, labels.get_loc
    if missing := [member for member in members if member not in known]:
        raise IqpError(
            f"{name} lists {listing(map(repr, missing), len(missing))}, not among the labels; "
            f"with labelled input, list labels or pass a boolean mask"
        )
    return [locate(member) for member in members]


def as_mask(name: str, members: Any, labels: Any, count: int, item: str) -> Mask:
    """Return a selection as a mask. `item` is what messages call one member, such as "row"."""
    try:
        given = np.atleast_1d(_positions(name, members, labels))
    except IqpError:
        raise
    except (ValueError, TypeError) as error:
        raise IqpError(f"{name} is neither a list of {item}s nor a boolean mask") from error
    if given.dtype.kind == "b":
        if given.shape != (count,):
            raise IqpError(f"{name} is a mask of shape {given.shape}; give it {count} entries")
        return given.copy()
    if given.size and (given.dtype.kind not in "iu" or given.ndim != 1):
        raise IqpError(f"{name} holds {given.dtype.name} values; pass {item} numbers or a mask")
    if (outside := given[(given < 0) | (given >= count)]).size:
        raise IqpError(
            f"{name} lists {item} {outside[0]}, but there are {count} {item}s, counted from 0"
        )
    mask = np.zeros(count, dtype=bool)
    mask[given.astype(np.intp)] = True
    return mask
