"""Frames, Parquet and Arrow files as one pandas frame, whose numbers stay numbers."""

from typing import Any

from iqp_fast._common import memory
from iqp_fast._common.errors import import_extra
from iqp_fast._files.tables.cells import Table, table_of
from iqp_fast._files.tables.numerals import Stored
from iqp_fast._files.text import too_large
from iqp_fast._input.containers import library_of

_LEAST_BYTES_PER_CELL, _MOST_BYTES_PER_CELL = 2, 60


def is_frame(table: Any) -> bool:
    return library_of(table) in ("pandas", "polars") and hasattr(table, "columns")


def is_columnar(data: bytes) -> bool:
    return data.startswith((b"PAR1", b"ARROW1\0\0")) and b"\0" in data[:1000]


def from_columnar(data: bytes, limit: float) -> Any:
    """Read it a few rows at a time, as it may expand without limit."""
    arrow = import_extra("pyarrow", "tables")
    if data.startswith(b"ARROW1"):
        file = arrow.ipc.open_file(arrow.BufferReader(data))
        schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
    else:
        file = import_extra("pyarrow.parquet", "tables").ParquetFile(arrow.BufferReader(data))
        cells = file.metadata.num_rows * file.metadata.num_columns
        if _LEAST_BYTES_PER_CELL * cells > limit:
            raise too_large(_LEAST_BYTES_PER_CELL * cells, limit, at_least=True)
        memory.require(_MOST_BYTES_PER_CELL * cells / 8, f"a table of {cells:,} cells", "use less")
        schema, batches = file.schema_arrow, file.iter_batches(10_000, use_threads=False)
    kept, size = [], 0
    for batch in batches:
        kept.append(batch)
        if (size := size + batch.get_total_buffer_size()) > 4 * limit:
            raise too_large(limit, limit, at_least=True)
    table = arrow.Table.from_batches(kept, schema)
    for j, field in enumerate(schema):
        # Older versions of pyarrow cannot convert the unsigned codes of polars' categories.
        if arrow.types.is_dictionary(field.type):
            chunks = [
                arrow.DictionaryArray.from_arrays(
                    it.indices.cast("int32"), it.dictionary.to_pylist()
                )
                for it in table.column(j).chunks
            ]
            table = (
                table.set_column(j, field.name, arrow.chunked_array(chunks)) if chunks else table
            )
    return table.to_pandas(use_threads=False)


def typed(frame: Any, *, keeps_count: bool) -> tuple[list[list[str]], Any]:
    """Return the headings, and columns of floats, integers or text, with the index first.

    An index that only counts the rows is left out, unless it `keeps_count`.
    """
    pandas = import_extra("pandas", "files")
    if library_of(frame) == "polars":
        frame, keeps_count = pandas.DataFrame(frame.to_dict(as_series=False)), False
    index = frame.index.to_frame(
        index=False, name=list(range(frame.index.nlevels)) if frame.index.nlevels > 1 else 0
    )
    names = ["" if it is None else str(it) for it in frame.index.names]
    if not (keeps_count or any(names)) and frame.index.equals(pandas.RangeIndex(len(frame))):
        index, names = index.iloc[:, :0], []
    levels = [frame.columns.get_level_values(k) for k in range(frame.columns.nlevels)]
    headings = [[*names, *level.astype(str)] for level in levels]
    columns = [it.reset_index(drop=True) for part in (index, frame) for _, it in part.items()]
    for j, column in enumerate(columns):
        if column.dtype.kind == "f" or (column.dtype.kind in "iu" and column.hasnans):
            columns[j] = column.astype(float)
        elif column.dtype.kind not in "iu":
            columns[j] = column.map(repr if bytes in map(type, column[:1]) else lambda it: it)
            columns[j] = columns[j].astype(str).where(column.notna(), "").str.strip()
    return headings, pandas.DataFrame(dict(enumerate(columns)))


def texts_of(column: Any) -> list[str]:
    if column.dtype.kind not in "fiu":
        return list(column.tolist())
    return [Stored(it) if it == it else "" for it in column.tolist()]


def cells_of(headings: list[list[str]], frame: Any, first_line: int) -> Table:
    rows = [
        *map(list, headings),
        *map(list, zip(*(texts_of(frame[j]) for j in frame), strict=True)),
    ]
    lines = list(range(first_line, first_line + len(rows)))
    return table_of(lines, rows, ",")
