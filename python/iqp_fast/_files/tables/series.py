"""Tables whose names stand in a heading or down a column, with one decision or many."""

import re
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from iqp_fast._common.disk import read_npy
from iqp_fast._common.errors import IqpError
from iqp_fast._files.tables.cells import Table, is_comment
from iqp_fast._files.tables.columns import Columns, Request
from iqp_fast._files.tables.headings import heading_of
from iqp_fast._files.tables.long_tables import read_long
from iqp_fast._files.tables.numerals import is_number
from iqp_fast._files.tables.source import SAMPLE_ROWS, Source, content_of, reading_table, source_of
from iqp_fast._files.tables.summaries import decision_rows, uncommented_rows
from iqp_fast._files.tables.titles import check_title
from iqp_fast._files.tables.wide_tables import read_unnamed, read_wide
from iqp_fast._input.arrays import as_real

_LARGEST_FILE = 200e6


def _form_of(label: str) -> tuple[bool, int]:
    return any(map(str.isdigit, label)), len(re.findall(r"\S*[^\W\d_]{3}\S*", label))


def _column_of_names(head: Table, request: Request) -> int | None:
    """Where names stand beside numbers on several lines."""
    first, known = request.names.first_naming(head.rows) or 0, request.names.known
    rows = [row for row in head.rows[first : first + SAMPLE_ROWS] if not is_comment(row[0], known)]
    places = [
        j
        for row in rows
        if len(request.names.named_in(row)) == 1 and any(map(is_number, row))
        for j, match in request.names.among(row).items()
        if not is_number(match.name)
    ]
    return max(set(places), key=places.count) if len(places) > 1 else None


def _row_of_names(head: Table, request: Request) -> int | None:
    """The first row with the most names, unless they run down a column instead."""
    names, counts = request.names, []
    end = min(len(head.rows), (names.first_naming(head.rows) or 0) + SAMPLE_ROWS)
    rows = [heading_of(head, k, names.known) for k in range(end)]
    for row in rows:
        exact = set(names.known.intersection(row))
        is_whole = len(exact) > 1 and request.is_covered_by(exact)  # then even 7 is a name
        counts.append(max(len(names.named_in(row)), len(exact) * is_whole))
    k = counts.index(max(counts))
    if request.is_single and (len(rows) < 2 or counts[k] < 2):
        return 0 if len(rows) == 2 and rows[0] == request.variables.names else None
    if _column_of_names(head[k:], request) is not None:
        has_several = counts[k] > 1 and not is_comment(head.rows[k][0], names.known)
        is_whole = request.is_covered_by(names.named_in(rows[k])) or not request.reads_variables
        return k if has_several and is_whole else None
    return k if counts[k] else None


def _decisions(columns: Columns, request: Request) -> Columns:
    """Without the notes below, and the rows that are no decisions."""
    if columns.names:
        kept = ~np.isnan(columns.numbers[:, 0])
        kept[~kept] = ~np.isnan(columns.numbers[~kept]).all(axis=1)
        # An empty row is a decision that nobody recorded, if it is labelled like the others.
        forms = set(map(_form_of, compress(columns.labels, kept))) if not kept.all() else set()
        for k in np.flatnonzero(~kept):
            check_title(columns.labels[k], columns.lines[k])
            kept[k] = bool(columns.labels[k]) and _form_of(columns.labels[k]) in forms
        columns = columns.of(kept)
    if not columns.lines:
        raise IqpError("the file holds no decisions below its heading")
    if not (request.has_decisions and columns.names):
        return columns.of(uncommented_rows(columns.labels, columns.lines))
    return columns.of(decision_rows(columns.labels, columns.numbers, columns.lines))


def read_single(source: Source, request: Request) -> list[float] | None:
    """The row below a heading of names, if there is such a heading."""
    if (place := _row_of_names(source.head, request)) is None:
        return None
    columns = read_wide(source, place, request)
    columns = _decisions(columns, request) if len(columns.lines) > 1 else columns
    if len(columns.lines) != 1:
        raise IqpError(
            f"the names on line {source.head.lines[place]} have {len(columns.lines)} rows of "
            "values; keep one, or pick it by its first cell with column="
        )
    pairs = zip(columns.names, columns.numbers[0].tolist(), strict=True)
    return request.variables.by_name(list(pairs))


def _from_array(path: Path, request: Request) -> Columns:
    X, n = as_real("the array", read_npy(path)), len(request.keys)
    if X.ndim != 2 or X.shape[1] != n:
        raise IqpError(f"the array has shape {X.shape}; give it {n} columns")
    places = list(range(len(X)))
    return Columns(request.keys, X.astype(np.float64), [""], [list(map(str, places))], places)


def read_series(table: Any, request: Request) -> Columns:
    """Read a path or a frame."""
    with reading_table(table) as suffix:
        if suffix == ".npy":
            request.stated.refuse_for("a .npy file")
            return _from_array(table, request)
        names, stated = request.names, request.stated
        source = source_of(content_of(table, _LARGEST_FILE, names, stated), names, stated)
        if (place := _row_of_names(source.head, request)) is not None:
            return _decisions(read_wide(source, place, request), request)
        if (place := _column_of_names(source.head, request)) is not None:
            return _decisions(read_long(source, place, request), request)
        return _decisions(read_unnamed(source, request), request)
