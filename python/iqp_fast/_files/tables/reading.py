"""The one reader of tables, for any source, and for one decision or many."""

from typing import Any

import numpy as np

from iqp_fast._common.disk import as_path, read_npy, reading
from iqp_fast._common.errors import IqpError, collected_warnings, warn
from iqp_fast._files.tables.across import read_across
from iqp_fast._files.tables.cells import Source
from iqp_fast._files.tables.columns import Columns, decisions_of
from iqp_fast._files.tables.delimited import from_text
from iqp_fast._files.tables.down import read_down
from iqp_fast._files.tables.layout import layout_of, row_of_names
from iqp_fast._files.tables.lists import read_list
from iqp_fast._files.tables.numerals import AmbiguousError
from iqp_fast._files.tables.request import Request
from iqp_fast._files.tables.stored import from_columnar, from_frame, from_workbook, is_frame
from iqp_fast._files.text import as_utf8, read_bytes
from iqp_fast._input.arrays import as_real

_LARGEST_FILE, _MEMORY_PER_BYTE = 200e6, 40


def as_table(table: Any) -> Any:
    return table if is_frame(table) else as_path(table)


def described(table: Any) -> tuple[str, str]:
    """Return its name and its kind, for messages."""
    kind = "a table" if is_frame(table) else f"a {table.suffix.lower() or 'text'} file"
    return "the frame" if is_frame(table) else str(table), kind


def content_of(table: Any, limit: float, request: Request) -> Source | bytes:
    """Return a typed source, or a file's text."""
    data = b"" if is_frame(table) else read_bytes(table, limit, _MEMORY_PER_BYTE)
    if data.startswith(b"PK\x03\x04") and b"xl/workbook" in data:
        return from_workbook(data, limit, request)
    if request.stated.sheet is not None:
        raise IqpError("sheet is given, but this is no .xlsx workbook; leave it out")
    if is_frame(table) or (data.startswith((b"PAR1", b"ARROW1\0\0")) and b"\0" in data[:1000]):
        frame = from_columnar(data, limit) if data else table
        return from_frame(frame, request, keeps_count=not data)
    return as_utf8(data, request.stated.encoding)


def _read(source: Source, request: Request) -> Columns:
    if all(row.is_comment and request.is_single for row in source.head):
        raise IqpError("the file holds no numbers")
    if (k := row_of_names(source, request)) is None and request.is_single:
        return read_list(source, request)
    layout = layout_of(source, request, k)
    found = read_across(layout) if layout.place is None else read_down(layout, layout.place)
    return decisions_of(found, has_decisions=request.has_decisions)


def read_content(content: Source | bytes, request: Request) -> Columns:
    """Text is read with each delimiter that it may have. Readings that differ are an error."""
    readings, failures = [], []
    for source in [content] if isinstance(content, Source) else from_text(content, request):
        try:
            with collected_warnings() as doubts:
                readings.append((_read(source, request), doubts))
        except IqpError as error:
            failures.append(error)
    if failures := [it for it in failures if not readings or isinstance(it, AmbiguousError)]:
        raise max(failures, key=lambda it: isinstance(it, AmbiguousError))
    if any(not np.array_equal(it.numbers, readings[0][0].numbers) for it, _ in readings[1:]):
        fault = "the file is ambiguous: a comma may separate fields or mark decimals"
        raise IqpError(f"{fault}; use decimal points, or end each line with a semicolon")
    for doubt in readings[0][1]:
        warn(doubt)
    return readings[0][0]


def read_series(table: Any, request: Request) -> Columns:
    """Read the decisions or the situations in a path or a frame."""
    with reading(*described(table)):
        if is_frame(table) or table.suffix.lower() != ".npy":
            return read_content(content_of(table, _LARGEST_FILE, request), request)
        request.stated.refuse_for("a .npy file")
        X, n = as_real("the array", read_npy(table)), len(request.keys)
        if X.ndim != 2 or X.shape[1] != n:
            raise IqpError(f"the array has shape {X.shape}; give it {n} columns")
        places = list(range(len(X)))
        return Columns(request.keys, X.astype(np.float64), [""], [list(map(str, places))], places)
