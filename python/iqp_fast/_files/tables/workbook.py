"""A spreadsheet as rows of cells."""

import io
import re
import warnings
import zipfile
from decimal import Decimal
from typing import Any

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, import_extra, listing, warn
from iqp_fast._files.tables.cells import SAMPLE_ROWS, Source
from iqp_fast._files.tables.columns import Request
from iqp_fast._files.tables.numerals import Stored
from iqp_fast._files.text import check_size

# Libraries that cannot calculate ask for it on loading, or store no value for a numeric formula.
_UNCALCULATED = re.compile(
    rb'fullCalcOnLoad="(1|true)"|<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>'
)


def _text(stored: Any) -> str:
    if stored.data_type == "f":
        return "=" + str(getattr(stored.value, "text", stored.value)).lstrip("= ")
    if type(value := stored.value) in (int, float):
        is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", stored.number_format or "")
        return Stored(f"{Decimal(repr(value)).scaleb(2):f}%" if is_percent else repr(value))
    return "" if value is None else " ".join(str(value).split()).removesuffix(" 00:00:00")


def _rows(sheet: Any, archive: zipfile.ZipFile) -> list[list[str]]:
    sheet.reset_dimensions()  # a stated size may be wrong, in either direction
    rows = [list(map(_text, row)) for row in sheet.iter_rows()]
    width, source = max(map(len, rows), default=0), archive.read(sheet._worksheet_path)  # noqa: SLF001
    rows = [row + [""] * (width - len(row)) for row in rows]
    for cells in re.findall(rb'mergeCell ref="(\w+:\w+)"', source):  # each holds for all its rows
        j, top, _, bottom = import_extra("openpyxl", "excel").utils.range_boundaries(cells.decode())
        for row in rows[top:bottom]:
            row[j - 1 : j] = rows[top - 1][j - 1 : j]
    return rows


def _chosen(sheets: dict[str, list[list[str]]], request: Request) -> str:
    """The one that is stated, or the one with content, or else the one with the most names."""
    if (sheet := request.stated.sheet) is not None:
        by_place = {key: title for k, title in enumerate(sheets) for key in (k, str(k))}
        if sheet not in sheets | by_place:
            raise IqpError(f"sheet is {sheet!r:.60}, but the sheets are {[*sheets]}")
        return str(sheet) if sheet in sheets else by_place[sheet]
    titles = [title for title, rows in sheets.items() if any(map(any, rows))] or [*sheets][:1]
    named = (map(request.spelt.named_in, sheets[it][: 2 * SAMPLE_ROWS]) for it in titles)
    if (counts := [len(set().union(*it)) for it in named]).count(max(counts)) > 1:
        raise IqpError(f"the spreadsheet has the sheets {titles}; pick one with sheet=")
    title = titles.pop(counts.index(max(counts)))
    if others := listing(map(repr, titles), len(titles)):
        warn(f"the sheet {title!r} is read, since it has the most names; left out: {others}")
    return title


def from_workbook(data: bytes, limit: float, request: Request) -> Source:
    with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
        check_size(size := sum(member.file_size for member in archive.infolist()), limit)
        memory.require(size, f"a spreadsheet of size {memory.readable(size)}", "export it as CSV")
        parts = (name for name in archive.namelist() if name.startswith("xl/work"))
        is_calculated = not any(_UNCALCULATED.search(archive.read(name)) for name in parts)
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not keep
        load = import_extra("openpyxl", "excel").load_workbook
        book = load(io.BytesIO(data), read_only=True, data_only=is_calculated)
        sheets = {sheet.title: _rows(sheet, archive) for sheet in book.worksheets}
    return Source(request.rows_of(enumerate(sheets[_chosen(sheets, request)], 1)), "\t")
