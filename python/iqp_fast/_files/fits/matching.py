"""Matching the rows of two tables by their labels."""

import re

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Indices
from iqp_fast._files.tables.cells import is_index, label_key
from iqp_fast._files.tables.columns import Columns

_UNNAMED = re.compile(r"|Unnamed: 0|index|__index_level_0__")


def _keys(table: Columns, shared_headings: set[str]) -> list[str] | None:
    """Return each row's key, from the label columns that both tables have, if any."""
    columns = [
        (heading, cells)
        for heading, cells in zip(table.label_headings, table.label_cells, strict=True)
        if not (_UNNAMED.fullmatch(heading) and is_index(cells))
    ]
    used = [cells for heading, cells in columns if heading in shared_headings]
    used = used or [cells for _, cells in columns]
    return [" ".join(map(label_key, cells)) for cells in zip(*used, strict=True)] or None


def row_order(path: str, table: Columns, main: Columns) -> Indices:
    """Return the row of `table` for each row of `main`, or −1."""
    count = len(main.lines)
    if table.labels == main.labels:
        return np.arange(count)
    shared = set(table.label_headings) & set(main.label_headings)
    keys, wanted = _keys(table, shared), _keys(main, shared)
    if keys is None or wanted is None or keys == wanted:
        if len(table.lines) != count and (keys or len(table.lines) > 1):
            raise IqpError(
                f"{path} has {len(table.lines)} rows for {count} decisions; make them agree, or "
                "label the rows of both tables"
            )
        return np.arange(count) % len(table.lines)
    places = {label: k for k, label in enumerate(keys)}
    if len(places) < len(keys):
        k = next(k for k, label in enumerate(keys) if places[label] != k)
        raise IqpError(f"{path} repeats the label {table.labels[k]!r:.60}; give each row its own")
    if places.keys().isdisjoint(wanted):
        raise IqpError(
            f"{path} has labels like {table.labels[0]!r:.60}, and the decisions like "
            f"{main.labels[0]!r:.60}; write them alike, so that the rows can be matched"
        )
    return np.array([places.get(label, -1) for label in wanted])
