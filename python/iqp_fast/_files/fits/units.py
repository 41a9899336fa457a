"""The units that a table states, where the model adds or compares the values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError


def _alike(rows: Any, names: list[str], row_names: list[str]) -> Iterator[list[str]]:
    """Yield the names of columns that need one unit. A coefficient may be a conversion."""
    yield from ([name, f"{name}.lb", f"{name}.ub"] for name in names)
    for i, name in enumerate(row_names):
        entries = slice(*rows.indptr[i : i + 2])
        sizes, places = np.abs(rows.data[entries]), rows.indices[entries]
        own = [name, f"{name}.lb", f"{name}.ub"] if (sizes == 1).all() else []
        for size in np.unique(sizes):
            yield [*(names[j] for j in places[sizes == size]), *own]


def require_common_units(
    units: dict[str, str], rows: Any, names: list[str], row_names: list[str]
) -> None:
    if len({unit.casefold() for unit in units.values()}) < 2:
        return
    for group in _alike(rows, names, row_names):
        first, *others = [it for it in group if it in units] or [""]
        for other in (it for it in others if units[it].casefold() != units[first].casefold()):
            raise IqpError(
                f"{first!r:.60} is in {units[first]:.30} and {other!r:.60} in {units[other]:.30}, "
                "but one constraint adds or compares them; convert one, or if the model means "
                "that, rename= its heading to the bare name"
            )
