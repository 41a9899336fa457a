"""The model's variables as a reader of decisions needs them, and values matched to them by name."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from iqp_fast._common.errors import IqpError, listing
from iqp_fast._common.on_demand import cached_property


@dataclass(eq=False)
class Variables:
    names: list[str] | None = None
    size: int | None = None
    implied: dict[str, float] = field(default_factory=dict)  # of those that may be left out
    auxiliary: frozenset[str] = frozenset()  # those that no user's decision has
    renamed: dict[str, str] = field(default_factory=dict)  # from a solver's names

    @cached_property
    def keys(self) -> list[str]:
        """The names, or stand-ins."""
        return self.names or [f"x[{j}]" for j in range(self.size or 0)]

    def by_position(self, count: int) -> list[str]:
        """Return the keys of so many values in the model's order."""
        names = self.keys or Variables(size=count).keys
        names = names if count == len(names) else [it for it in names if it not in self.auxiliary]
        if count != len(names):
            raise IqpError(f"the file has {count} values, but the model has {self.size} variables")
        return names

    def check(self, found: list[str], lines: Sequence[int] = (), *, is_whole: bool = True) -> None:
        """Each must be a variable, and stand once."""
        places, known = {name: k for k, name in enumerate(found)}, set(self.names or ())
        wrong = [k for k, it in enumerate(found) if places[it] != k or it not in known]
        shown = {k: f"{found[k]!r:.60}" + (f" on line {lines[k]}" if lines else "") for k in wrong}
        if self.names is None:
            named = f"the values are named{f', as by {shown[0]}' if found else ''}"
            raise IqpError(f"{named}, but the model has no names; give them alone, in its order")
        needed = (it for it in self.names if is_whole and it not in self.implied)
        faults = {
            "repeats": [shown[k] for k in wrong if places[found[k]] != k],
            "has the unknown": [shown[k] for k in wrong if found[k] not in known],
            "lacks": [repr(name) for name in needed if name not in places],
        }
        if parts := [f"{fault} {listing(it, len(it))}" for fault, it in faults.items() if it]:
            advice = "name each variable once; rename= changes names, and where= picks rows"
            raise IqpError(f"the file {' and '.join(parts)}; {advice}")

    def arranged(self, names: list[str], values: list[float]) -> list[float]:
        found = self.implied | dict(zip(names, values, strict=True))
        return [found.get(it, 0.0) for it in self.names or names]

    def in_order(self, values: list[float]) -> list[float]:
        return self.arranged(self.by_position(len(values)), values)

    def by_name(self, pairs: list[tuple[str, float]], *, omits_zeros: bool = False) -> list[float]:
        self.check(names := [self.renamed.get(it, it) for it, _ in pairs], is_whole=not omits_zeros)
        return self.arranged(names, [value for _, value in pairs])
