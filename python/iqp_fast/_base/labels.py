"""Names of variables and rows."""

from dataclasses import dataclass, field
from typing import Any

from iqp_fast._base.errors import import_extra


@dataclass
class Labels:
    """The names along each named axis: "x" for variables, or a constraint argument for its rows.

    An axis is a pandas Index, and results along it are labelled; or it is a list of names from a
    model file, used in messages and plots alone.
    """

    axes: dict[str, Any] = field(default_factory=dict)

    def name(self, axis: str, position: int) -> str:
        names = self.axes.get(axis)
        return str(position) if names is None else repr(next(iter(names[position : position + 1])))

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

    def members(self, axis: str, positions: Any) -> Any:
        index = self.index(axis)
        return positions if index is None else index[positions]
