"""The model's variables as a reader of decisions needs them, and values matched to them by name."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from iqp_fast._common.errors import IqpError, listing
from iqp_fast._common.on_demand import cached_property
from iqp_fast._files.auxiliary import AuxiliaryColumns


@dataclass(eq=False)
class Variables:
    names: list[str] | None = None
    size: int | None = None
    implied: dict[str, float] = field(default_factory=dict)  # of those that may be left out
    auxiliary: frozenset[str] = frozenset()  # those that no user's decision has

    renamed: dict[str, str] = field(default_factory=dict)  # from a solver's names

    @cached_property
    def known(self) -> frozenset[str]:
        return frozenset(self.names or ())

    def in_order(self, values: list[float], remark: str = "") -> list[float]:
        if self.size is None or len(values) == self.size:
            return values
        if self.names and len(values) == self.size - len(self.auxiliary):
            remaining = iter(values)
            return [
                self.implied[it] if it in self.auxiliary else next(remaining) for it in self.names
            ]
        raise IqpError(
            f"the file has {len(values)} values{remark}, but the model has {self.size} variables"
        )

    def order(
        self, found: list[str], lines: list[int] | None = None, *, omits_zeros: bool = False
    ) -> list[int]:
        """The place of each variable among `found`, or −1."""

        def shown(k: int) -> str:
            return f"{found[k]!r:.60}" + (f" on line {lines[k]}" if lines else "")

        if self.names is None:
            raise IqpError(
                f"the values are named{f', as by {shown(0)}' if found else ''}, but the model has "
                "no names to match; give the values alone, in the model's order"
            )
        places = {name: k for k, name in enumerate(found)}
        faults = {}
        if len(places) < len(found):
            counts = Counter(found)
            faults["repeats"] = [
                shown(k) for k, name in enumerate(found) if counts[name] > 1 and places[name] != k
            ]
        if not self.known.issuperset(places):
            faults["has the unknown"] = [
                shown(k) for k, name in enumerate(found) if name not in self.known
            ]
        order = [places.get(name, -1) for name in self.names]
        if not omits_zeros and -1 in order:
            faults["lacks"] = [
                repr(name) for name in self.names if name not in places and name not in self.implied
            ]
        if parts := [f"{fault} {listing(it, len(it))}" for fault, it in faults.items() if it]:
            raise IqpError(
                f"the file {' and '.join(parts)}; name each variable of the model once, or pass "
                "rename= for other names and where= to leave rows out"
            )
        return order

    def arranged(self, order: list[int], values: list[float]) -> list[float]:
        pairs = zip(self.names or (), order, strict=True)
        return [values[k] if k >= 0 else self.implied.get(name, 0.0) for name, k in pairs]

    def by_name(self, pairs: list[tuple[str, float]], *, omits_zeros: bool = False) -> list[float]:
        order = self.order(
            [self.renamed.get(name, name) for name, _ in pairs], omits_zeros=omits_zeros
        )
        return self.arranged(order, [value for _, value in pairs])


def variables_of(names: list[str] | None, columns: AuxiliaryColumns) -> Variables:
    """A slack that is left out is NaN."""
    fixed = columns.constraints.fixed_values()
    if not names:
        return Variables(names, len(fixed))
    implied = {names[j]: float(fixed[j]) for j in np.flatnonzero(~np.isnan(fixed))}
    slacks = {names[j]: math.nan for j in columns.slacks}
    auxiliary = frozenset([*slacks, *compress(names, columns.constants)])
    return Variables(names, len(names), implied | slacks, auxiliary)
