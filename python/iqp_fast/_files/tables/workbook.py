"""A spreadsheet as rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from decimal import Decimal
from typing import Any

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, import_extra, listing, warn
from iqp_fast._files.tables.cells import Stored, Table, cell, table_of
from iqp_fast._files.tables.headings import Names
from iqp_fast._files.text import too_large

_Sheets = dict[str, list[list[str]]]
# Libraries that cannot calculate ask for it on loading, or store no value for a numeric formula.
_UNCALCULATED = re.compile(
    rb'fullCalcOnLoad="(1|true)"|<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>'
)
_MERGED = re.compile(rb'mergeCell ref="(\w+:\w+)"')
_SAMPLE_ROWS = 100


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook" in data


def _text(stored: Any) -> str:
    value = stored.value
    if value is None:
        return ""
    if stored.data_type == "f":
        return "=" + str(getattr(value, "text", value)).lstrip("= ")
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", stored.number_format or "")
        return Stored(f"{Decimal(repr(value)).scaleb(2):f}%" if is_percent else repr(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return " ".join(str(value).split())


def _sheets(data: bytes, archive: zipfile.ZipFile, *, calculated: bool) -> _Sheets:
    openpyxl, sheets = import_extra("openpyxl", "excel"), {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not keep
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # a stated size may be wrong, in either direction
            sheets[sheet.title] = rows = [list(map(_text, row)) for row in sheet.iter_rows()]
            # A cell that is merged with those below it holds for their rows too.
            for cells in _MERGED.findall(archive.read(sheet._worksheet_path)):  # noqa: SLF001
                j, top, _, bottom = openpyxl.utils.range_boundaries(cells.decode())
                for row in rows[top:bottom]:
                    row += [""] * (j - len(row))
                    row[j - 1] = cell(rows[top - 1], j - 1)
    return sheets


def _chosen(sheets: _Sheets, names: Names) -> str:
    """The one sheet with content, or else the one with the most names."""
    titles = [title for title, rows in sheets.items() if any(map(any, rows))]
    counts = [
        len(set().union(*map(names.named_in, sheets[title][:_SAMPLE_ROWS]))) for title in titles
    ]
    if not titles:
        raise IqpError("the file holds no numbers")
    if counts.count(max(counts)) > 1:
        raise IqpError(
            f"the spreadsheet has {len(titles)} sheets with content, {titles}; pick one with sheet="
        )
    title = titles.pop(counts.index(max(counts)))
    if titles:
        others = listing(map(repr, titles), len(titles))
        warn(f"the sheet {title!r} is read, since it has the most names; left out: {others}")
    return title


def from_workbook(data: bytes, limit: float, names: Names, sheet: str | int | None) -> Table:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > limit:
            raise too_large(size, limit)
        memory.require(size, f"a spreadsheet of size {memory.readable(size)}", "export it as CSV")
        parts = (name for name in archive.namelist() if name.startswith("xl/work"))
        is_calculated = not any(_UNCALCULATED.search(archive.read(name)) for name in parts)
        sheets = _sheets(data, archive, calculated=is_calculated)
    title = _chosen(sheets, names) if sheet is None else sheet
    by_place: dict[Any, Any] = {
        key: rows for k, rows in enumerate(sheets.values()) for key in (k, str(k))
    }
    if (rows := (by_place | sheets).get(title)) is None:
        raise IqpError(f"sheet is {sheet!r:.60}, but the sheets are {[*sheets]}")
    return table_of(list(range(1, len(rows) + 1)), rows, "\t")
