"""A table's file: its first rows as cells, which show the layout, and the rest as it came."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iqp_fast._common.disk import as_path, reading
from iqp_fast._common.errors import IqpError, import_extra
from iqp_fast._common.linalg import Indices, Mask
from iqp_fast._common.on_demand import cached_property
from iqp_fast._files.tables.cells import (
    MOST_LINES_IN_A_CELL,
    SPACES,
    Line,
    Table,
    numbered_lines,
    split,
    stated_delimiter,
)
from iqp_fast._files.tables.frames import (
    cells_of,
    from_columnar,
    from_text,
    is_columnar,
    is_frame,
    typed,
)
from iqp_fast._files.tables.headings import Names
from iqp_fast._files.tables.stated import TableOptions
from iqp_fast._files.tables.workbook import from_workbook, is_workbook
from iqp_fast._files.text import decoded, read_bytes

SAMPLE_ROWS, _SNIFFED_ROWS = 60, 20
_HEAD_SIZE = 2**15
_MEMORY_PER_BYTE = 40
_CELL, _WORD = re.compile(r'(?<=")[^"]+(?=")|[^,;\t|"]+'), re.compile(r"[^\W\d_]{2}")
# Eurostat joins the keys by commas, in a table of tabs.
_JOINED_KEYS = re.compile(r"\w+(,\w+)+\\\w+\t")


@dataclass(eq=False)
class Source:
    head: Table
    first_line: int = 0  # of the rest, which is in `frame`, or in `text` from `start`
    frame: Any = None
    text: bytes = b""
    start: int = 0

    @cached_property
    def _starts(self) -> Indices:
        """Where each line of the text begins, and where the last one ends."""
        ends = re.compile(b"\n").finditer(self.text, self.start)
        return np.array([self.start, *(it.end() for it in ends)])

    def count(self) -> int:
        return self.text.count(b"\n", self.start) if self.frame is None else len(self.frame)

    def columns(self, marks: list[str], gaps: list[str]) -> list[Any]:
        """Return the rest as Arrow columns, with a cell for each line. See `from_text`."""
        if self.frame is not None:
            return list(self.frame.columns)
        delimiter = self.head.delimiter
        first = self.text[self.start : self.text.find(b"\n", self.start)]
        if first.endswith(delimiter.encode()):  # empty columns may follow
            marks = marks + [""] * (first.count(delimiter.encode()) + 1 - len(marks))
        return from_text(memoryview(self.text)[self.start :], self.count(), delimiter, marks, gaps)

    def rows(self, is_chosen: Mask, known: frozenset[str]) -> Table:
        """Return these lines of the rest as cells."""
        if self.frame is not None:
            lines = (self.first_line + np.flatnonzero(is_chosen)).tolist()
            return cells_of([], self.frame.filter(is_chosen), lines)
        edges = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False)).tolist()
        found = []
        for first, end in zip(edges[::2], edges[1::2], strict=True):
            run = self.text[self._starts[first] : self._starts[end]].decode()
            found += numbered_lines(run, self.first_line + first)
        return split(found, self.head.delimiter, known)

    def whole(self, known: frozenset[str], stated: TableOptions) -> "Source":
        """Return it with all rows in the head."""
        rest = self.rows(np.ones(self.count(), bool), known)
        return Source(self.head + stated.applied(rest, known))


def _line_end(text: str, start: int, size: int) -> int:
    """The first after `size` characters that is not inside quotes, if one is near."""
    end = first = text.find("\n", start + size) + 1 or len(text)
    if text.find('"', start, end) < 0:
        return end
    for _ in range(MOST_LINES_IN_A_CELL):
        if text.count('"', start, end) % 2 == 0:
            return end
        end = text.find("\n", end) + 1 or len(text)
    return first


def as_table(table: Any) -> Any:
    return table if is_frame(table) else as_path(table)


def name_of(table: Any) -> str:
    return "the frame" if is_frame(table) else str(table)


def _from_frame(frame: Any, names: Names, *, is_users: bool) -> Source:
    (headings, frame), size = typed(frame, keeps_count=is_users), 2 * SAMPLE_ROWS
    while True:  # among rows of other names, the model's may begin anywhere
        end = 1 + len(headings) + min(size, len(frame))
        head = cells_of(headings, frame[:size], range(1, end))
        first = names.first_naming(head.rows)
        is_enough = not names.known or (first is not None and first + SAMPLE_ROWS <= size)
        if is_enough or size >= len(frame):
            return Source(head, end, frame=frame[size:])
        size *= 4


def content_of(table: Any, limit: float, names: Names, stated: TableOptions) -> Source | str:
    """Return a typed source, or a file's text."""
    data = b"" if is_frame(table) else read_bytes(table, limit, _MEMORY_PER_BYTE)
    if is_workbook(data):
        return Source(from_workbook(data, limit, _sought(names, stated), stated.sheet))
    if stated.sheet is not None:
        raise IqpError("sheet is given, but this is no .xlsx workbook; leave it out")
    if is_frame(table) or is_columnar(data):
        frame = from_columnar(data, limit) if data else table
        return _from_frame(frame, _sought(names, stated), is_users=not data)
    text = decoded(data, stated.encoding)
    if _JOINED_KEYS.match(text):
        text = re.sub(r"(?m)^[^\t\n]*", lambda keys: keys[0].replace(",", "\t"), text)
    return text


def _sought(names: Names, stated: TableOptions) -> Names:
    """Return the names as the table may spell them."""
    more = [*(old for old, new in stated.changes.items() if names.find(new)), *stated.where]
    return Names([*names.known, *more]) if more else names


def unbracketed(lines: list[Line]) -> list[Line]:
    """A printed list or array, which may run over several lines."""
    if not re.match(r"\s*((np\.)?array\()?\[", lines[0][1]) or not lines[-1][1].rstrip(
        " );"
    ).endswith("]"):
        return lines
    text = " ".join(line for _, line in lines)
    text = text[text.index("[") :].rstrip(" );")
    if re.search(r"\]\s*,?\s*\[", text):
        return [(lines[0][0], part) for part in re.findall(r"\[([^\[\]]*\S[^\[\]]*)\]", text)]
    return [(lines[0][0], inner)] if (inner := text.strip("[] ")) else []


@contextlib.contextmanager
def reading_table(table: Any) -> Iterator[str]:
    """Name the table in every error, and yield its suffix."""
    suffix = "" if is_frame(table) else table.suffix.lower()
    with reading(name_of(table), f"a {suffix or 'text'} file"):
        yield suffix


def sniffed(lines: list[Line], more: str = "") -> str:
    """Return the delimiter of these lines. Without any, blanks may part the fields."""
    sample = "\n".join(line for _, line in lines[:_SNIFFED_ROWS])
    found = import_extra("clevercsv", "files").Sniffer().sniff(sample, [*";\t|, ", *more])
    return (found and found.delimiter) or SPACES


def source_of(content: Source | str, names: Names, stated: TableOptions) -> Source:
    """Return the table as the user has stated it."""
    source = _from_text(content, _sought(names, stated)) if isinstance(content, str) else content
    source = source.whole(names.known, TableOptions()) if stated.where else source
    if not (head := stated.applied(source.head, names.known)).rows:
        raise IqpError("the file holds no numbers")
    return replace(source, head=head)


def _from_text(content: str, names: Names) -> Source:
    end, first, lines = 0, None, list[Line]()
    while end < len(content):
        end = _line_end(content, 0, max(2 * end, _HEAD_SIZE))
        lines = numbered_lines(content[:end])
        first = names.first_naming(_CELL.findall(line) + line.split() for _, line in lines)
        # Among lines of other names, the model's may begin anywhere.
        may_come = first is None and names.known and lines and _WORD.search(lines[-1][1])
        if len(lines) >= (first or 0) + SAMPLE_ROWS and not may_come:
            break
    if lines and end == len(content):
        lines = unbracketed(lines)
    if not lines:
        raise IqpError("the file holds no numbers")
    head = split(lines, stated_delimiter(content) or sniffed(lines[first:]), names.known)
    text = (content if content.endswith("\n") else content + "\n") if end < len(content) else ""
    line, start = 1 + content.count("\n", 0, end), len(text[:end].encode())
    return Source(head, line, text=text.encode(), start=start)
