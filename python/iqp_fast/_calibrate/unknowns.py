"""The learned parameters as one vector of their free entries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iqp_fast._calibrate.expressions import ByExpression, name_of
from iqp_fast._common.labels import place
from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._common.native import core


@dataclass(eq=False)
class Unknown:
    parameter: Any
    places: Indices  # of the free entries in the flat parameter
    mirrors: Indices  # of the entries that equal them
    signs: Array  # zero for an entry that has none
    definiteness: Array  # 1 throughout for PSD, and −1 for NSD
    lower: Array
    upper: Array
    stated: Array  # the parameter's value, or NaN
    deviations: Array  # of the user's prior about that, or infinite

    def whole(self, entries: Any) -> Any:
        flat = np.zeros(self.parameter.size, entries.dtype)
        flat[self.places] = flat[self.mirrors] = entries
        return flat.reshape(self.parameter.shape)

    @property
    def is_off_diagonal(self) -> Mask:
        shape = self.parameter.shape
        is_matrix = len(shape) == 2 and min(shape) > 1
        return np.not_equal(*np.divmod(self.places, shape[1])) if is_matrix else self.places < 0


class Unknowns:
    def __init__(self, members: list[Unknown]) -> None:
        self.members = members
        self.parameters = [member.parameter for member in members]
        self.groups = np.repeat(np.arange(len(members)), [len(it.places) for it in members])

    def __len__(self) -> int:
        return len(self.groups)

    def joined(self, name: str) -> Any:
        """Return that attribute of all members, side by side."""
        return np.concatenate([getattr(member, name) for member in self.members] or [[]])

    def among(self, parameters: Iterable[Any]) -> Mask:
        """Return the entries of these parameters."""
        chosen = ByExpression((it, None) for it in parameters)
        return np.array([it in chosen for it in self.parameters], bool)[self.groups]

    def native(self) -> core.LearnedEntries:
        names = "definiteness", "signs", "is_off_diagonal", "lower", "upper", "stated", "deviations"
        return core.LearnedEntries(self.groups, *map(self.joined, names))

    def having(self, name: str, entries: Array) -> "Unknowns":
        """Return the same, with these entries as that attribute of the members."""
        parts: list[Any] = [{name: entries[self.groups == k]} for k in range(len(self.members))]
        return Unknowns([replace(it, **part) for it, part in zip(self.members, parts, strict=True)])

    def entries(self, by_parameter: Mapping[Any, Any]) -> Any:
        """Return the free entries of these whole parameters. One that is left out is zero."""
        parts = (
            np.broadcast_to(by_parameter.get(it.parameter, 0), it.parameter.shape)
            for it in self.members
        )
        return np.concatenate(
            [part.ravel()[it.places] for part, it in zip(parts, self.members, strict=True)]
        )

    def labels(self) -> list[str]:
        return [
            place(
                name_of(it.parameter), [int(k) for k in np.unravel_index(flat, it.parameter.shape)]
            )
            for it in self.members
            for flat in it.places
        ]

    def wholes(self, entries: Any) -> list[Any]:
        return [member.whole(entries[self.groups == k]) for k, member in enumerate(self.members)]

    def flat(self, entries: Array) -> Array:
        return np.concatenate([np.empty(0), *map(np.ravel, self.wholes(entries))])

    def by_parameter(self, entries: Any) -> ByExpression[Any]:
        wholes = (whole if whole.ndim else whole.item() for whole in self.wholes(entries))
        return ByExpression(zip(self.parameters, wholes, strict=True))

    def names(self, chosen: Mask) -> list[str]:
        """Name the chosen entries, or a whole parameter where all its entries are chosen."""
        names = []
        for name, mask in zip(map(name_of, self.parameters), self.wholes(chosen), strict=True):
            names += (
                [name] if mask.all() else [place(name, at.tolist()) for at in np.argwhere(mask)]
            )
        return names
