"""Matching the rows of two tables by their labels."""

import re
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Indices
from iqp_fast._files.tables.columns import Columns
from iqp_fast._files.tables.numerals import is_index
from iqp_fast._input.meanings import common_meanings

_UNNAMED = re.compile(r"|Unnamed: 0|index|__index_level_0__")


def _telling(table: Columns, other: Columns) -> dict[str, list[str]]:
    """Return the label columns. A count matches only another, as in two frames."""
    has_counts = any(
        _UNNAMED.fullmatch(heading) and is_index(cells, in_order=False)
        for heading, cells in zip(other.label_headings, other.label_cells, strict=True)
    )
    columns = dict(zip(table.label_headings, table.label_cells, strict=True))
    named = {
        heading: cells
        for heading, cells in columns.items()
        if not (_UNNAMED.fullmatch(heading) and is_index(cells))
    }
    is_sorted = has_counts and not all(map(is_index, other.label_cells[:1]))
    return columns if is_sorted and not named else named


def _keys(path: str, table: Columns, main: Columns) -> tuple[list[Any], list[Any]]:
    """Return each row's key in both tables, from the label columns that they share, if any."""
    own, others = _telling(table, main), _telling(main, table)
    if shared := [heading for heading in own if heading in others]:
        pairs = [(own[heading], others[heading]) for heading in shared]
    elif len(own) == len(others):
        pairs = list(zip(own.values(), others.values(), strict=True))
    else:  # one may have the day and the hour apart
        first, second = ([*map(" ".join, zip(*it.values(), strict=True))] for it in (own, others))
        pairs = [(first, second)] if first and second else []
    meant = [common_meanings(path, cells, "the decisions", wanted) for cells, wanted in pairs]
    keys, wanted = ([*zip(*(pair[k] for pair in meant), strict=True)] for k in (0, 1))
    return keys, wanted


def row_order(path: str, table: Columns, main: Columns) -> Indices:
    """Return the row of `table` for each row of `main`, or −1."""
    count = len(main.lines)
    if table.labels == main.labels:
        return np.arange(count)
    keys, wanted = _keys(path, table, main)
    if keys == wanted:
        if len(table.lines) != count and (_telling(table, main) or len(table.lines) > 1):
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
