"""A table as it comes from any source: its first rows as cells, which show the layout."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from iqp_fast._files.tables.numerals import is_index, is_number

SAMPLE_ROWS = 60
SPACES, WHOLE = " ", ""  # as delimiters: any run of blanks, and none
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?\s*([,;\t]|$))|//|%)")  # but not Excel's #N/A


class Row(list[str]):
    """The cells of a line, without the empty ones at its end. `width` counts those too."""

    __slots__ = ("is_comment", "line", "width")

    def __init__(self, cells: Iterable[str], line: int, width: int = 0) -> None:
        self.extend(cells)
        self.line, self.width, self.is_comment = line, width or len(self), False
        while self and not self[-1]:
            self.pop()

    def at(self, j: int) -> str:
        return self[j] if j < len(self) else ""


def column(rows: list[Row], j: int) -> list[str]:
    return [row[j] if j < len(row) else "" for row in rows]


@dataclass(eq=False)
class Source:
    head: list[Row]
    delimiter: str = ","
    frame: Any = None  # the rest of a typed source, indexed by line
    text: bytes = b""  # or else the rest is this UTF-8, from `start`, which is on `line`
    start: int = 0
    line: int = 0

    def as_heading(self, row: Row, below: list[Row]) -> Row:
        """NumPy writes it as a comment. R and printed frames leave out the corner above labels."""
        cells = [row[0].lstrip("#/% \t" * row.is_comment), *row[1:]]
        if has_blanks := self.delimiter == SPACES:  # which also part a name from its unit
            cells = re.sub(r"\n(?=[(\[])", " ", "\n".join(cells).strip()).split("\n")
        labels = [it[0] for it in below if len(it) == len(cells) + 1 and any(map(is_number, it))]
        is_counted = len(labels) > 2 and is_index(labels)
        is_labelled = has_blanks or is_counted or not any(map(is_number, labels))
        lacks_corner = bool(cells[0]) and 2 * len(labels) >= len(below) > 0 and is_labelled
        return Row([""] * lacks_corner + cells, row.line)
