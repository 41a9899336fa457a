"""Names of variables and rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from iqp_fast._common.errors import import_extra


class _Argument(str):
    """An argument's name, with the labels of its dimensions."""

    axes: list[Any]


def _shown(labels: Any, position: int) -> str:
    if labels is None or position >= len(labels):
        return str(position)
    return repr(next(iter(labels[position : position + 1])))


def place(name: str, index: Sequence[int]) -> str:
    """Name an entry for a message: by label, if `name` is from `Labels.argument`."""
    axes = getattr(name, "axes", [])
    if len(axes) != len(index):
        axes = axes[-1:] if len(index) == 1 and axes else [None] * len(index)
    shown = ", ".join(map(_shown, axes, index))
    return f"{name}[{shown}]" if shown else str(name)


@dataclass
class Labels:
    """The names along each named axis: "x" for variables, or a constraint argument for its rows.

    An axis is a pandas Index, and results along it are labelled; or it is a list, from a model
    file or another container, which serves in messages and plots.
    """

    axes: dict[str, Any] = field(default_factory=dict)

    def name(self, axis: str, position: int) -> str:
        return _shown(self.axes.get(axis), position)

    def texts(self, axis: str, count: int) -> list[str]:
        """Return each label as text, or else each position."""
        return list(map(str, self.axes[axis] if self.axes.get(axis) is not None else range(count)))

    def of_decisions(self, count: int, chosen: Any) -> "Labels":
        """Return the labels of the decisions at these positions, which keep their names."""
        names = self.axes.get("decisions", range(count))
        kept = [names[k] for k in chosen] if isinstance(names, list | range) else names[chosen]
        return Labels(self.axes | {"decisions": kept})

    def argument(self, name: str, *axes: str) -> str:
        if not self.axes:
            return name
        argument = _Argument(name)
        argument.axes = [self.axes.get(axis) for axis in axes]
        return argument

    def index(self, axis: str) -> Any:
        names = self.axes.get(axis)
        return None if isinstance(names, list) else names

    def vector(self, axis: str, values: Any) -> Any:
        if (index := self.index(axis)) is None:
            return values
        return import_extra("pandas", "pandas").Series(values, index=index, copy=False)

    def matrix(self, values: Any, *, square: bool) -> Any:
        if (index := self.index("x")) is None:
            return values
        frame = import_extra("pandas", "pandas").DataFrame
        return frame(values, index=index, columns=index if square else None, copy=False)

    def table(self, values: Any, axis: str = "x") -> Any:
        """Label a row for each decision and a column along `axis`, if either has labels."""
        index, columns = self.index("decisions"), self.index(axis)
        if index is None and columns is None:
            return values
        return import_extra("pandas", "pandas").DataFrame(values, index, columns)

    def cells(self, chosen: Any) -> list[tuple[Any, Any]]:
        """Return (decision, variable) for each cell of a mask, by label or position."""
        named = (
            places.tolist() if index is None else index[places]
            for index, places in zip(
                map(self.index, ("decisions", "x")), chosen.nonzero(), strict=True
            )
        )
        return list(zip(*named, strict=True))

    def members(self, axis: str, positions: Any) -> Any:
        index = self.index(axis)
        return positions if index is None else index[positions]
