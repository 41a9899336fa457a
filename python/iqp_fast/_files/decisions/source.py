"""A table's file: its first rows as cells, which show the layout, and the rest still as text."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from iqp_fast._base.errors import IqpError
from iqp_fast._files.decisions.cells import (
    MOST_LINES_IN_A_CELL,
    SPACES,
    Line,
    Table,
    is_comment,
    numbered_lines,
    split,
    stated_delimiter,
    uncommented,
)
from iqp_fast._files.decisions.headings import Names
from iqp_fast._files.decisions.numerals import is_number
from iqp_fast._files.decisions.parquet import columnar_as_text, is_columnar
from iqp_fast._files.decisions.workbook import from_workbook, is_workbook
from iqp_fast._files.text import decoded, read_bytes

TELLING_ROWS = 60
_HEAD_SIZE, _PART_SIZE = 2**15, 2**20
_MEMORY_PER_BYTE = 40


class ColumnarText(str):
    """Written here from typed columns, so it has decimal points."""


@dataclass(eq=False)
class Source:
    head: Table
    text: str = ""
    head_end: int = 0

    def whole(self, known: frozenset[str]) -> "Source":
        """With all rows in the head."""
        if self.head_end == len(self.text):
            return self
        head = split(numbered_lines(self.text), self.head.delimiter, known)
        return Source(head, self.text, len(self.text))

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


def content_of(path: Path, limit: float, names: Names) -> Table | str:
    """The cells of a spreadsheet, or the text of anything else."""
    data = read_bytes(path, limit, _MEMORY_PER_BYTE)
    if is_workbook(data):
        return from_workbook(data, limit, names)
    return ColumnarText(columnar_as_text(data, limit)) if is_columnar(data) else decoded(data)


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


def _delimiter(lines: list[Line], names: Names, width: int | None) -> str:
    """The one that finds the most names; or else the expected width, or several numbers."""
    plain = [(k, uncommented(it) if is_comment(it, names.known) else it) for k, it in lines]

    def merit(delimiter: str) -> tuple[int, bool, bool]:
        rows = split(plain, delimiter, names.known).rows
        if count := sum(len(names.told_in(row)) for row in rows):
            return count, True, True
        widths = Counter(len(row) for row in rows if any(map(is_number, row)))
        usual = max(widths, key=widths.__getitem__, default=0)
        return 0, usual == width, usual > 1

    whole = "".join(line for _, line in lines)
    return max([mark for mark in (";", "\t", "|", ",") if mark in whole] + [SPACES], key=merit)


def source_of(content: Table | str, names: Names, width: int | None) -> Source:
    if isinstance(content, Table):
        return Source(content)
    end = _line_end(content, 0, _HEAD_SIZE)
    while len(lines := numbered_lines(content[:end])) < TELLING_ROWS and end < len(content):
        end = _line_end(content, 0, 2 * end)
    if lines and end == len(content):
        lines = unbracketed(lines)
    if lines:
        delimiter = "," if isinstance(content, ColumnarText) else stated_delimiter(content)
        delimiter = delimiter or _delimiter(lines[:TELLING_ROWS], names, width)
        if (head := split(lines, delimiter, names.known)).rows:
            return Source(head, content, end)
    raise IqpError("the file holds no numbers")
