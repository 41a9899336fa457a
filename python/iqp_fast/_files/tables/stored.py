"""Sources that store their numbers as numbers: frames, Parquet, Arrow and spreadsheets."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, import_extra, listing, warn
from iqp_fast._files.tables.cells import SAMPLE_ROWS, Source
from iqp_fast._files.tables.numerals import Stored
from iqp_fast._files.tables.request import Request
from iqp_fast._files.text import check_size
from iqp_fast._input.containers import library_of

_LEAST_BYTES_PER_CELL, _MOST_BYTES_PER_CELL = 2, 60
# Libraries that cannot calculate ask for it on loading, or store no value for a numeric formula.
_UNCALCULATED = re.compile(
    rb'fullCalcOnLoad="(1|true)"|<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>'
)


def is_frame(table: Any) -> bool:
    return library_of(table) in ("pandas", "polars") and hasattr(table, "columns")


def from_columnar(data: bytes, limit: float) -> Any:
    """Read it a few rows at a time, as it may expand without limit."""
    arrow, kept, size = import_extra("pyarrow", "files"), [], 0
    if data.startswith(b"ARROW1"):
        file = arrow.ipc.open_file(arrow.BufferReader(data))
        schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
    else:
        file = import_extra("pyarrow.parquet", "files").ParquetFile(arrow.BufferReader(data))
        cells = file.metadata.num_rows * file.metadata.num_columns
        check_size(_LEAST_BYTES_PER_CELL * cells, limit, at_least=True)
        memory.require(_MOST_BYTES_PER_CELL * cells / 8, f"a table of {cells:,} cells", "use less")
        schema, batches = file.schema_arrow, file.iter_batches(10_000, use_threads=False)
    for batch in batches:
        kept.append(batch)
        check_size(size := size + batch.get_total_buffer_size() / 4, limit, at_least=True)
    table, coded = arrow.Table.from_batches(kept, schema), arrow.DictionaryArray.from_arrays
    # Older versions of pyarrow cannot convert the unsigned codes of polars' categories.
    for j in (j for j, it in enumerate(schema.types) if len(table) and "indices=uint" in str(it)):
        parts = [coded(it.indices.cast("i4"), it.dictionary.to_pylist()) for it in table[j].chunks]
        table = table.set_column(j, schema.names[j], arrow.chunked_array(parts))
    return table.to_pandas()


def lines_of(frame: Any) -> Iterator[tuple[int, list[str]]]:
    for k, row in zip(frame.index.tolist(), frame.to_numpy(object).tolist(), strict=True):
        yield k, [it.strip() if type(it) is str else Stored(it) if it == it else "" for it in row]


def from_frame(frame: Any, request: Request, *, keeps_count: bool) -> Source:
    """The index comes first. One that only counts the rows is left out, unless `keeps_count`."""
    pandas = import_extra("pandas", "files")
    if library_of(frame) == "polars":
        frame, keeps_count = pandas.DataFrame(frame.to_dict(as_series=False)), False
    index, corner = frame.index, ["" if it is None else str(it) for it in frame.index.names]
    has_index = keeps_count or any(corner) or not index.equals(pandas.RangeIndex(len(frame)))
    levels = enumerate(map(frame.columns.get_level_values, range(frame.columns.nlevels)), 1)
    head = [(k, [*corner * has_index, *level.astype(str)]) for k, level in levels]
    parts = [*map(index.get_level_values, range(index.nlevels * has_index)), frame]
    lines = range(len(head) + 1, len(head) + 1 + len(frame))
    parts = [pandas.DataFrame(it).set_axis(lines) for it in parts]
    frame = pandas.concat(parts, axis=1, ignore_index=True)
    for j, kind in enumerate(frame.dtypes):
        if kind.kind not in "fiub" or (kind.kind == "b" and frame[j].hasnans):
            cells = frame[j].map(repr) if bytes in map(type, frame[j].iloc[:1]) else frame[j]
            frame[j] = cells.astype(str).where(frame[j].notna(), "")
        elif kind != "float64" and (kind.kind == "f" or frame[j].hasnans):
            frame[j] = frame[j].astype(float)
    size = len(frame) if request.is_single else 2 * SAMPLE_ROWS
    while True:  # among rows of other names, the model's may begin anywhere
        rows = request.rows_of([*head, *lines_of(frame.iloc[:size])])
        if size >= len(frame) or request.names.first_naming(rows[:-SAMPLE_ROWS]) is not None:
            return Source(rows, frame=frame.iloc[size:] if size < len(frame) else None)
        size *= 4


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
        parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/work"))
        is_calculated = not any(map(_UNCALCULATED.search, parts))
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not keep
        load = import_extra("openpyxl", "excel").load_workbook
        book = load(io.BytesIO(data), read_only=True, data_only=is_calculated)
        sheets = {sheet.title: _rows(sheet, archive) for sheet in book.worksheets}
    return Source(request.rows_of(enumerate(sheets[_chosen(sheets, request)], 1)), "\t")
