"""A table's file: its first rows as cells, which show the layout, and the rest as it came."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from iqp_fast._common.disk import as_path, reading
from iqp_fast._common.errors import IqpError, import_extra
from iqp_fast._files.tables.cells import (
    MOST_LINES_IN_A_CELL,
    SPACES,
    Line,
    Table,
    joined,
    numbered_lines,
    split,
    stated_delimiter,
)
from iqp_fast._files.tables.frames import cells_of, from_columnar, is_columnar, is_frame, typed
from iqp_fast._files.tables.headings import Names
from iqp_fast._files.tables.stated import TableOptions
from iqp_fast._files.tables.workbook import from_workbook, is_workbook
from iqp_fast._files.text import decoded, read_bytes

SAMPLE_ROWS, _SNIFFED_ROWS = 60, 20
_HEAD_SIZE, _PART_SIZE = 2**15, 2**20
_MEMORY_PER_BYTE = 40
_CELL, _WORD = re.compile(r'(?<=")[^"]+(?=")|[^,;\t|"]+'), re.compile(r"[^\W\d_]{2}")
# Eurostat joins the keys by commas, in a table of tabs.
_JOINED_KEYS = re.compile(r"\w+(,\w+)+\\\w+\t")


@dataclass(eq=False)
class Source:
    head: Table
    text: str = ""
    head_end: int = 0
    frame: Any = None  # the rows after the head, if they are typed

    def whole(self, known: frozenset[str], stated: TableOptions) -> "Source":
        """With all rows in the head."""
        if self.frame is not None:
            rest = stated.applied(cells_of([], self.frame, self.head_end + 1), known)
            return Source(Table(self.head.lines + rest.lines, self.head.rows + rest.rows, ","))
        if self.head_end == len(self.text):
            return self
        return Source(split(numbered_lines(self.text), self.head.delimiter, known))

    def parts(self) -> Iterator[slice]:
        """The text after the head, in whole lines. The last, where notes are, stand apart."""
        start = self.head_end
        while (left := len(self.text) - start) > 0:
            size = min(_PART_SIZE, left - _HEAD_SIZE) if left > 2 * _HEAD_SIZE else left
            yield slice(start, end := _line_end(self.text, start, size))
            start = end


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


def _edited(text: str, names: Names, sought: Names, stated: TableOptions) -> str:
    """Apply the options to the lines that they may change. The others keep their numbers."""
    delimiter, touches = source_of(text, sought).head.delimiter, stated.touches()
    lines = dict(numbered_lines(text))
    touched = [(k, lines.pop(k)) for k in list(lines) if touches.search(lines[k])]
    table = stated.applied(split(touched, delimiter, sought.known), names.known)
    for k, row in zip(table.lines, table.rows, strict=True):
        lines[k] = joined(row + [""] * (table.widths[k] - len(row)), delimiter)
    lines.setdefault(1, text.partition("\n")[0])  # which may state the delimiter
    return "".join(f"{lines.get(k, '')}\n" for k in range(1, max(lines) + 1))


def _from_frame(frame: Any, names: Names, stated: TableOptions, *, is_users: bool) -> Source:
    headings, frame = typed(frame, keeps_count=is_users)
    size = len(frame) if stated.where else 2 * SAMPLE_ROWS
    while True:  # among rows of other names, the model's may begin anywhere
        head = stated.applied(cells_of(headings, frame[:size], 1), names.known)
        first = names.first_naming(head.rows)
        if size >= len(frame):
            return Source(head)
        if not names.known or (first is not None and first + SAMPLE_ROWS <= size):
            return Source(head, head_end=len(headings) + size, frame=frame[size:])
        size *= 4


def content_of(table: Any, limit: float, names: Names, stated: TableOptions) -> Source | str:
    """Return a typed source, or a file's text, as the user has stated."""
    data = b"" if is_frame(table) else read_bytes(table, limit, _MEMORY_PER_BYTE)
    more = [*stated.changes, *stated.where]
    sought = Names([*names.known, *more]) if more else names
    if is_workbook(data):
        return Source(stated.applied(from_workbook(data, limit, sought, stated.sheet), names.known))
    if stated.sheet is not None:
        raise IqpError("sheet is given, but this is no .xlsx workbook; leave it out")
    if is_frame(table) or is_columnar(data):
        frame = from_columnar(data, limit) if data else table
        return _from_frame(frame, names, stated, is_users=not data)
    text = decoded(data, stated.encoding)
    if _JOINED_KEYS.match(text):
        text = re.sub(r"(?m)^[^\t\n]*", lambda keys: keys[0].replace(",", "\t"), text)
    return _edited(text, names, sought, stated) if more else text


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


def source_of(content: Source | str, names: Names) -> Source:
    if isinstance(content, Source):
        if not content.head.rows:
            raise IqpError("the file holds no numbers")
        return content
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
    if lines:
        delimiter = stated_delimiter(content) or sniffed(lines[first:])
        if (head := split(lines, delimiter, names.known)).rows:
            return Source(head, content, end)
    raise IqpError("the file holds no numbers")
