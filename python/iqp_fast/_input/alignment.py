"""Putting labelled arguments in one order."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._base.errors import IqpError, listing
from iqp_fast._base.labels import Labels
from iqp_fast._input.arrays import as_real


@dataclass
class NamedPoint:
    """An x0 that brings a model file's names along."""

    values: Any
    labels: Labels


def is_labelled(value: Any) -> bool:
    pandas = sys.modules.get("pandas")  # whoever passes pandas objects has imported it
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _shown(index: Any) -> str:
    return listing(map(repr, index), len(index))


def check_unique(name: str, index: Any) -> None:
    if not index.is_unique:
        raise IqpError(
            f"{name} has the duplicate labels {_shown(index[index.duplicated()].unique())}; "
            f"rename or drop them"
        )


def matching(name: str, index: Any, owner: str, reference: Any) -> Any:
    """The positions that put `index` in the order of `reference`."""
    check_unique(name, index)
    if index.equals(reference):
        return slice(None)
    have, want = index.to_flat_index(), reference.to_flat_index()
    missing, extra = want[~want.isin(have)], have[~have.isin(want)]
    faults = [f"lacks {_shown(missing)}"] if len(missing) else []
    faults += [f"has the extra {_shown(extra)}"] if len(extra) else []
    if faults:
        raise IqpError(
            f"the labels of {name} do not match those of {owner}: it {' and '.join(faults)}; "
            f"reindex it, or pass plain arrays to match by position"
        )
    return have.get_indexer(want)


def unlabelled(value: Any) -> Any:
    """The numbers of a pandas object. Nullable columns turn missing values into NaN."""
    values = value.to_numpy()
    return value.to_numpy(dtype=object, na_value=np.nan) if values.dtype == object else values


class Axis:
    """Puts all that runs along one axis in the order of the first labelled argument."""

    def __init__(self) -> None:
        self.index: Any = None
        self._owner = ""
        self._reordered: str | None = None
        self._plain: list[tuple[str, Any, int | None]] = []

    def order(self, name: str, index: Any) -> Any:
        if self.index is None:
            self.index, self._owner = index, name
        positions = matching(name, index, self._owner, self.index)
        if not isinstance(positions, slice):
            self._reordered = name
        return positions

    def vector(self, name: str, value: Any) -> Any:
        if not is_labelled(value):
            return self.plain(name, value, dimension=None)
        if value.ndim == 2:
            if 1 not in value.shape:
                return unlabelled(value)
            value = value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
        return unlabelled(value)[self.order(name, value.index)]

    def square(self, name: str, value: Any) -> Any:
        if not (is_labelled(value) and value.ndim == 2):
            return self.plain(name, value, dimension=None)
        rows = self.order(f"{name}.index", value.index)
        return unlabelled(value)[rows][:, self.order(f"{name}.columns", value.columns)]

    def plain(self, name: str, value: Any, dimension: int | None) -> Any:
        """Notes an argument without labels, whose entries run along `dimension` (None: all)."""
        if value is not None:
            self._plain.append((name, value, dimension))
        return value

    def check_plain(self) -> None:
        """An argument without labels has no order to follow once the labelled ones disagree."""
        if self._reordered is None:
            return
        for name, value, dimension in self._plain:
            values = as_real(name, value)
            if values.size > 1 and (values.max(axis=dimension) > values.min(axis=dimension)).any():
                raise IqpError(
                    f"{name} has no labels, and {self._reordered} and {self._owner} list theirs "
                    f"in different orders; label {name} too, or put them in one order"
                )


def positions(labels: Labels, axis: str, members: Any, name: str) -> Any:
    """The inverse of `Labels.members`. Masks pass through, aligned if they are labelled."""
    if (index := labels.index(axis)) is None:
        return list(members) if isinstance(members, set | frozenset) else members
    if is_labelled(members) and members.dtype.kind == "b":
        return np.asarray(members)[matching(name, members.index, "the constraints", index)]
    members = list(members) if np.iterable(members) and not isinstance(members, str) else [members]
    if members and all(isinstance(member, bool | np.bool_) for member in members):
        return members
    if missing := [member for member in members if member not in index]:
        raise IqpError(
            f"{name} lists {listing(map(repr, missing), len(missing))}, not among the labels; "
            f"with labelled input, list labels or pass a boolean mask"
        )
    return [index.get_loc(member) for member in members]
