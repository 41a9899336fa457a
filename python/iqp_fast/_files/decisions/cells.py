"""A text file or a spreadsheet as rows of cells."""

import csv
import io
import re
import zipfile
from dataclasses import dataclass

from iqp_fast._base import memory
from iqp_fast._base.errors import IqpError, import_extra
from iqp_fast._files.text import too_large

SPACES, WHOLE = " ", ""  # as delimiters: any run of blanks, and none

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?\s*([,;\t]|$))|//|%|sep=.$)")  # but not Excel's #N/A
_BLANKS = ' \t;,|"\u00a0'

Line = tuple[int, str]


@dataclass(eq=False)
class Table:
    lines: list[int]
    rows: list[list[str]]  # none is empty, or ends in an empty cell
    delimiter: str

    def __getitem__(self, part: slice) -> "Table":
        return Table(self.lines[part], self.rows[part], self.delimiter)


def content_lines(text: str, names: frozenset[str]) -> tuple[list[Line], list[Line]]:
    """The lines that are not blank: those of the table, and comments without their mark."""
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if not (core := line.strip(_BLANKS)):
            continue
        mark = _COMMENT.match(line) if core[0] in "#/%s" else None
        if mark is None or re.split(r"[\s,;|]", core, maxsplit=1)[0] in names:
            lines.append((number, line))
        elif not core.startswith("sep="):
            comments.append((number, line.lstrip("#/% \t")))
    return lines, comments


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


def _table(lines: list[int], rows: list[list[str]], delimiter: str) -> Table:
    for row in rows:
        while row and not row[-1]:
            row.pop()
    kept = [k for k, row in enumerate(rows) if row]
    if not kept:
        raise IqpError("the file holds no numbers")
    return Table([lines[k] for k in kept], [rows[k] for k in kept], delimiter)


def split(lines: list[Line], delimiter: str, names: frozenset[str]) -> Table:
    try:
        rows = [_fields(line, delimiter) for _, line in lines]
    except csv.Error as error:
        raise IqpError(f"a quoted field does not end: {error}") from None
    for (_, line), row in zip(lines, rows, strict=True):
        if "'" in line:
            row[:] = [cell if cell in names else cell.strip("'") for cell in row]
    return _table([number for number, _ in lines], rows, delimiter)


def is_spreadsheet(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook" in data


def from_spreadsheet(data: bytes, limit: float) -> Table:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise too_large(size, limit)
    memory.require(size, f"a spreadsheet of size {memory.readable(size)}", "export it as CSV")
    openpyxl = import_extra("openpyxl", "excel")
    book, sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True), {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # a stated size may be wrong, in either direction
        rows = [
            ["" if v is None else _cell_text(v) for v in row]
            for row in sheet.iter_rows(values_only=True)
        ]
        if any(map(any, rows)):
            sheets[sheet.title] = rows
    if len(sheets) != 1:
        raise IqpError(
            f"the spreadsheet has {len(sheets)} sheets with content, {list(sheets)}; keep one"
        )
    (rows,) = sheets.values()
    return _table(list(range(1, len(rows) + 1)), rows, "\t")


def _cell_text(value: object) -> str:
    return repr(value) if isinstance(value, float) else str(value).strip()
