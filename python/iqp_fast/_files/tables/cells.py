"""Text as rows of cells."""

import csv
import re
from dataclasses import dataclass, field, replace

from iqp_fast._common.errors import IqpError

SPACES, WHOLE = " ", ""  # as delimiters: any run of blanks, and none

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?\s*([,;\t]|$))|//|%)")  # but not Excel's #N/A
_BLANKS = ' \t;,|"\u00a0'
_OPEN_QUOTE = re.compile(r'(^|[,;\t|])"([^"]|"")*$')
MOST_LINES_IN_A_CELL = 20

Line = tuple[int, str]


class Stored(str):
    """The text of a number that a spreadsheet holds as one. It has no second reading."""


@dataclass(eq=False)
class Table:
    lines: list[int]
    rows: list[list[str]]  # none is empty, or ends in an empty cell
    delimiter: str
    widths: dict[int, int] = field(default_factory=dict)  # by line of text, with those cells

    def __getitem__(self, part: slice) -> "Table":
        return replace(self, lines=self.lines[part], rows=self.rows[part])

    def __add__(self, other: "Table") -> "Table":
        lines, rows = self.lines + other.lines, self.rows + other.rows
        return Table(lines, rows, self.delimiter, self.widths | other.widths)

    def column(self, j: int) -> list[str]:
        return [row[j] if j < len(row) else "" for row in self.rows]

    def of(self, chosen: list[int]) -> "Table":
        return replace(
            self, lines=[self.lines[k] for k in chosen], rows=[self.rows[k] for k in chosen]
        )


def cell(row: list[str], j: int) -> str:
    return row[j] if j < len(row) else ""


def is_index(cells: list[str], *, in_order: bool = True) -> bool:
    """Whether they count from 0 or 1."""
    for start in (0, 1):
        if cells and cells[0].isdecimal() and (cells[0] == str(start) or not in_order):
            counted = list(map(str, range(start, start + len(cells))))
            if cells == counted or (not in_order and set(cells) == set(counted)):
                return True
    return False


def is_comment(text: str, names: frozenset[str]) -> bool:
    return bool(_COMMENT.match(text)) and re.split(r"[\s,;|]", text.strip())[0] not in names


def uncommented(text: str) -> str:
    return text.lstrip("#/% \t")


def numbered_lines(text: str, first: int = 1) -> list[Line]:
    """Those that are not blank. A quoted cell may run over several."""
    parts, lines, joined_to = text.split("\n"), [], 0
    for k, line in enumerate(parts):
        if k < joined_to:
            continue
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            following = range(k + 1, min(k + MOST_LINES_IN_A_CELL, len(parts)))
            last = next((j for j in following if parts[j].count('"') % 2), k)
            if re.match(r'([^"]|"")*"([,;\t|]|$)', parts[last]):
                line, joined_to = " ".join(parts[k : last + 1]), last + 1
        if line.strip(_BLANKS) and not re.fullmatch(r'"?sep=."?[,;\s]*', line):
            lines.append((first + k, line))
    return lines


def stated_delimiter(text: str) -> str | None:
    """Excel's first line, `sep=;`."""
    return found[1] if (found := re.match(r'"?sep=([,;\t|])', text)) else None


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == WHOLE:
        return [line.strip(_BLANKS)]
    if delimiter == SPACES:
        line = " ".join(line.split()).replace(" %", "%")
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = line.split(delimiter)
    return [field.strip() for field in fields]


def table_of(lines: list[int], rows: list[list[str]], delimiter: str) -> Table:
    for row in rows:
        while row and not row[-1]:
            row.pop()
    return Table(lines, rows, delimiter).of([k for k, row in enumerate(rows) if row])


def split(lines: list[Line], delimiter: str, names: frozenset[str]) -> Table:
    try:
        rows = [_fields(line, delimiter) for _, line in lines]
    except csv.Error as error:
        raise IqpError(f"a quoted field does not end: {error}") from None
    for (_, line), row in zip(lines, rows, strict=True):
        if "'" in line:
            row[:] = [cell if cell in names else cell.strip("'") for cell in row]
    numbers = [number for number, _ in lines]
    widths = dict(zip(numbers, map(len, rows), strict=True))
    return replace(table_of(numbers, rows, delimiter), widths=widths)
