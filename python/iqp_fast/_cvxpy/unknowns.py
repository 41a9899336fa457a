"""The learned parameters as one vector of their free entries, and that vector as a function of θ.

An entry with a sign is learned by its logarithm, and a semidefinite matrix as S·expm(R)·S.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from iqp_fast._base.linalg import Array, Indices, Mask

# In natural sizes: where a zero is taken to be, which has no logarithm.
_NEAR_ZERO = 1e-3


@dataclass(eq=False)
class Unknown:
    parameter: Any
    places: Indices  # of the free entries in the flat parameter
    mirrors: Indices  # of the entries that equal them
    signs: Array  # zero for an entry that is learned as it is
    definiteness: int  # 1 for PSD, and −1 for NSD
    lower: Array
    upper: Array
    stated: Array  # the parameter's value, or NaN

    def whole(self, entries: Any) -> Any:
        flat = np.zeros(self.parameter.size, entries.dtype)
        flat[self.places] = flat[self.mirrors] = entries
        return flat.reshape(self.parameter.shape)

    def roots(self, scales: Array) -> Array:
        """The products of S's entries."""
        diagonal = np.sqrt(np.diagonal(self.whole(scales)))
        return np.outer(diagonal, diagonal).ravel()[self.places]

    def exponential(self, theta: Array) -> tuple[Array, Array]:
        """The free entries of expm(R), and their slopes by Daleckii and Krein's formula."""
        logs, vectors = scipy.linalg.eigh(self.whole(theta))
        halves = (logs[:, None] - logs) / 2
        ratios = np.divide(np.sinh(halves), halves, out=np.ones_like(halves), where=halves != 0)
        divided = np.exp((logs[:, None] + logs) / 2) * ratios
        rows, columns = np.divmod(self.places, len(logs))
        pairs = vectors[rows, :, None] * vectors[columns, None, :]
        changes = (pairs + pairs.transpose(0, 2, 1)) / (1 + (rows == columns))[:, None, None]
        slopes = pairs.reshape(len(rows), -1) @ (divided * changes).reshape(len(rows), -1).T
        return (vectors * np.exp(logs) @ vectors.T).ravel()[self.places], slopes

    def logarithm(self, entries: Array) -> Array:
        values, vectors = scipy.linalg.eigh(self.whole(entries))
        floor = _NEAR_ZERO * min(values[-1], 1) if values[-1] > 0 else _NEAR_ZERO
        values = np.where(values > 1e-14 * values[-1], values, floor)
        return np.asarray((vectors * np.log(values) @ vectors.T).ravel()[self.places])


class Unknowns:
    def __init__(self, members: list[Unknown]) -> None:
        self.members = members
        counts = [len(member.places) for member in members]
        self.groups = np.repeat(np.arange(len(members)), counts)
        self.signs, self.lower, self.upper, self.stated = (
            np.concatenate([np.empty(0), *(getattr(member, name) for member in members)])
            for name in ("signs", "lower", "upper", "stated")
        )
        self._matrices = [
            (member, self.groups == k) for k, member in enumerate(members) if member.definiteness
        ]
        self.in_matrix: Mask = np.repeat([bool(m.definiteness) for m in members], counts) > 0

    def __len__(self) -> int:
        return len(self.groups)

    def wholes(self, entries: Any) -> list[Any]:
        return [member.whole(entries[self.groups == k]) for k, member in enumerate(self.members)]

    def flat(self, entries: Array) -> Array:
        return np.concatenate([np.empty(0), *map(np.ravel, self.wholes(entries))])

    def stated_sizes(self) -> Array:
        """Of each entry, or else of its parameter, or else NaN."""
        sizes = np.abs(np.clip(self.stated, self.lower, self.upper))
        largest = np.zeros(len(self.members))
        np.fmax.at(largest, self.groups, sizes)
        sizes = np.where(sizes > 0, sizes, largest[self.groups])
        return np.where(sizes > 0, sizes, np.nan)

    def plain(self, sizes: Array) -> Array:
        """Entries of these sizes where they have a sign, and else zero."""
        return np.clip(self.signs * sizes, self.lower, self.upper)

    def guess(self, sizes: Array) -> Array:
        stated = np.clip(self.stated, self.lower, self.upper)
        return np.where(np.isnan(stated), self.plain(sizes), stated)

    def probe(self, sizes: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """A point where no entry is special, and steps from it that stay in the cones."""
        directions = np.where(self.signs, self.signs, np.where(self.stated < 0, -1, 1))
        base = directions * sizes * random.uniform(0.9, 1, len(self))
        steps = base / 2
        for member, own in self._matrices:
            steps[own] = (
                member.definiteness
                * member.roots(np.abs(base[own]))
                / (2 * member.parameter.shape[0])
            )
        return np.where(self.in_matrix & (self.signs == 0), 0, base), steps

    def entries(self, theta: Array, scales: Array) -> tuple[Array, Array]:
        """At θ, with their slopes."""
        is_signed = self.signs != 0
        found = scales * np.where(is_signed, self.signs * np.exp(theta * is_signed), theta)
        slopes = np.diag(np.where(is_signed, found, scales))
        for member, own in self._matrices:
            roots = member.definiteness * member.roots(scales[own])
            values, changes = member.exponential(theta[own])
            found[own], slopes[np.ix_(own, own)] = roots * values, roots[:, None] * changes
        return found, slopes

    def _entrywise_theta(self, entries: Array, scales: Array, floor: float) -> Array:
        sizes = self.signs * np.where(self.signs, entries, 0) / scales
        with np.errstate(divide="ignore"):
            return np.where(self.signs, np.log(np.where(sizes > 0, sizes, floor)), entries / scales)

    def theta(self, entries: Array, scales: Array) -> Array:
        found = self._entrywise_theta(entries, scales, _NEAR_ZERO)
        for member, own in self._matrices:
            found[own] = member.logarithm(
                member.definiteness * entries[own] / member.roots(scales[own])
            )
        return np.clip(found, *self.theta_bounds(scales))

    def theta_bounds(self, scales: Array) -> tuple[Array, Array]:
        low, high = (self._entrywise_theta(side, scales, 0) for side in (self.lower, self.upper))
        return (
            np.where(self.in_matrix, -np.inf, np.minimum(low, high)),
            np.where(self.in_matrix, np.inf, np.maximum(low, high)),
        )
