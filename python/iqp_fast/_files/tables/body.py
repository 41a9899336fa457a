"""The rows below a heading as typed columns: numbers, and texts as codes."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, cast

import numpy as np

from iqp_fast._common.errors import IqpError, warn
from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._files.tables.cells import Row, column
from iqp_fast._files.tables.columns import SUMMARY_LABEL
from iqp_fast._files.tables.delimited import rest_of
from iqp_fast._files.tables.layout import Layout
from iqp_fast._files.tables.numerals import NumberReader, is_value
from iqp_fast._files.tables.stored import lines_of
from iqp_fast._files.tables.titles import check_note, refuse_factor


@dataclass(eq=False)
class Body:
    lines: Indices
    numbers: Array
    has_percent: list[bool]  # for each column of numbers
    codes: dict[int, Indices]  # of each text's word
    words: dict[int, list[str]]

    def texts(self, j: int) -> list[str]:
        return cast(list[str], np.array(self.words[j], object)[self.codes[j]].tolist())

    def of(self, kept: Mask | Indices) -> "Body":
        codes = {j: it[kept] for j, it in self.codes.items()}
        return replace(self, lines=self.lines[kept], numbers=self.numbers[kept], codes=codes)


def _encoded(layout: Layout, j: int, rows: list[Row], frames: list[Any]) -> tuple[Indices, Any]:
    """Return a code for each cell of a column, and their words, which may repeat."""
    found, words = [np.arange(len(rows))], column(rows, j)
    is_own = layout.place is None and j not in layout.where  # each row has its own label
    for cells in (it[j] for it in frames):
        codes, cells = (np.arange(len(cells)), cells) if is_own else cells.factorize()
        found.append(codes + 1 + len(words))  # a gap has the code −1
        texts = map(str, cells.to_numpy(object, na_value="").tolist())
        words += layout.request.stated.words(["", *map(str.strip, texts)])
    return np.concatenate(found), words


def selected(layout: Layout, rows: list[Row], frames: list[Any]) -> tuple[list[Row], list[Any]]:
    """Apply `where`. Notes stay, since they may state a factor."""
    for j, key in layout.where.items():
        is_data = [any(map(is_value, it)) or bool(it[1:] and it.at(j)) for it in rows]
        found = _encoded(layout, j, [*compress(rows, is_data)], frames)
        ends = np.cumsum([sum(is_data), *map(len, frames)])
        first, *others = np.split(layout.request.stated.chosen(key, *found), ends[:-1])
        kept, frames = iter(first), [it[own] for it, own in zip(frames, others, strict=True)]
        rows = [*compress(rows, (not it or next(kept) for it in is_data))]
    return rows, frames


def _is_data(row: Row, layout: Layout, numeric: list[int], textual: list[int]) -> bool:
    """A comment, a note or the heading again is none. Other rows must have its width."""
    heading, cells = layout.heading, list(filter(None, map(row.at, numeric)))
    fields = max(len(row), min(row.width, heading.width))
    fits, is_note = max(numeric, default=-1) < fields <= heading.width, False
    if cells and cells[0][0] == "=" and SUMMARY_LABEL.search(label := row.at([*textual, 0][0])):
        warn(f"summary rows are left out: {label!r:.40} on line {row.line}")
        return False
    if row == heading and not all(map(is_value, row)):
        return False
    if row.is_comment:  # unless it is a label, such as #7
        is_note = not (fits and 0 in textual and cells and all(map(is_value, cells)))
    elif not any(map(is_value, cells)):
        if is_alone := sum(map(bool, row)) == 1 < heading.width:
            refuse_factor("".join(row), row.line)
        is_note = not fits or (is_alone and (bool(cells) or layout.request.is_single))
    if is_note:
        check_note(row, layout.request.names.known, layout.source.delimiter)
    elif not fits:
        raise IqpError(f"line {row.line} has {fields} fields, but the table has {heading.width}")
    return not is_note


def read_body(layout: Layout, numeric: list[int], textual: list[int]) -> Body:
    source, request, rows, frames = layout.source, layout.request, list[Row](), list[Any]()
    numerals = NumberReader(numeric, source.delimiter, allows_gaps=not request.is_single)
    if source.start < len(source.text):
        numerals.settle_mark(layout.below)
        # The first column would show a comment, and those past the heading must be empty.
        kinds = {0: ""} | dict.fromkeys(range(layout.heading.width, source.head[-1].width), "null")
        kinds |= dict.fromkeys([*textual, *layout.where], "string")
        kinds |= {j: "bool" * (source.head[-1].at(j).lower() in ("true", "false")) for j in numeric}
        rows, frames = rest_of(source, request, numerals, kinds)
    elif source.frame is not None and all(it.kind in "fiub" for it in source.frame.dtypes[numeric]):
        frames = [source.frame]
    elif source.frame is not None:
        rows = request.rows_of(lines_of(source.frame))
    rows, frames = selected(layout, layout.below + rows, frames)
    numerals.settle_mark(rows := [row for row in rows if _is_data(row, layout, numeric, textual)])
    lines = np.concatenate([np.array([it.line for it in rows], int), *(it.index for it in frames)])
    order = np.argsort(lines, kind="stable")
    body = Body(lines[order], np.empty((len(lines), len(numeric)), order="F"), [], {}, {})
    if request.is_single and len(rows) == 1:  # its cells are judged together
        cells = list(map(rows[0].at, numeric))
        body.numbers[0], has_signs = numerals.read(cells, [], lines.repeat(len(cells)))
        body.has_percent = [has_signs] * len(cells)
    for k, j in enumerate(() if body.has_percent else numeric):
        typed = [it[j].to_numpy(float, na_value=np.nan) for it in frames]
        values, has_signs = numerals.read(column(rows, j), typed, lines)
        values.take(order, out=body.numbers[:, k], mode="clip")
        body.has_percent.append(has_signs)
    for mark in request.stated.missing_numbers:
        body.numbers[body.numbers == mark] = np.nan
    for j in textual:
        codes, body.words[j] = _encoded(layout, j, rows, frames)
        body.codes[j] = codes[order]
    return body
