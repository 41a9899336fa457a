"""Frames, Parquet, Arrow and delimited text as Arrow columns, whose numbers stay numbers."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from iqp_fast._common import memory
from iqp_fast._common.errors import import_extra
from iqp_fast._common.linalg import Indices, Mask
from iqp_fast._files.tables.cells import Stored, Table, table_of
from iqp_fast._files.text import too_large
from iqp_fast._input.containers import library_of

_LEAST_BYTES_PER_CELL, _MOST_BYTES_PER_CELL = 2, 60


def is_frame(table: Any) -> bool:
    return library_of(table) in ("pandas", "polars") and hasattr(table, "columns")


def is_columnar(data: bytes) -> bool:
    return data.startswith((b"PAR1", b"ARROW1\0\0")) and b"\0" in data[:1000]


def from_columnar(data: bytes, limit: float) -> Any:
    """Read it a few rows at a time, as it may expand without limit."""
    arrow = import_extra("pyarrow", "files")
    if data.startswith(b"ARROW1"):
        file = arrow.ipc.open_file(arrow.BufferReader(data))
        schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
    else:
        file = import_extra("pyarrow.parquet", "files").ParquetFile(arrow.BufferReader(data))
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
    arrow = import_extra("pyarrow", "files")
    return headings, arrow.table({str(j): arrow.array(it) for j, it in enumerate(columns)})


def from_text(
    data: memoryview, count: int, delimiter: str, marks: list[str], gaps: list[str]
) -> list[Any]:
    """Return columns with a cell for each of `count` lines. Lines of other widths have nulls.

    A column that has its decimal mark in `marks` comes as numbers, if the whole text is regular.
    """
    arrow, csv = (import_extra(it, "files") for it in ("pyarrow", "pyarrow.csv"))
    names, is_read = list(map(str, range(len(marks)))), np.ones(count, bool)

    def skip(row: Any) -> str:
        is_read[row.number - 1] = False
        return "skip"

    for is_regular in True, False:  # only one thread can tell the number of a line
        kinds = [arrow.float64() if mark and is_regular else arrow.string() for mark in marks]
        with contextlib.suppress(arrow.ArrowInvalid):
            table = csv.read_csv(
                arrow.BufferReader(data),
                csv.ReadOptions(use_threads=is_regular, column_names=names),
                csv.ParseOptions(
                    delimiter=delimiter,
                    ignore_empty_lines=False,
                    invalid_row_handler=None if is_regular else skip,
                ),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict(zip(names, kinds, strict=True)),
                    null_values=gaps,
                    decimal_point=max(marks) or ".",
                ),
                memory_pool=_pool(),
            )
            if table.num_rows != is_read.sum():  # a cell runs over several lines
                break
            if not is_read.all():
                table = computed("take", table, arrow.array(is_read.cumsum() - 1, mask=~is_read))
            return list(table.columns)
    return [arrow.chunked_array([arrow.nulls(count, arrow.string())])] * len(marks)


def _pool() -> Any:
    """pyarrow's own reserves gigabytes of addresses, which fails under a memory limit."""
    return import_extra("pyarrow", "files").system_memory_pool()


def computed(function: str, *arguments: Any, **options: Any) -> Any:
    compute = getattr(import_extra("pyarrow.compute", "files"), function)
    return compute(*arguments, **options, memory_pool=_pool())


def is_blank(column: Any) -> Mask:
    if str(column.type).endswith("string"):
        return ~np.asarray(computed("binary_length", column).fill_null(0)).astype(bool)
    return np.asarray(column.is_null())


def encoded(column: Any) -> tuple[list[str], Indices]:
    """Return a column's words, and each cell's place among them."""
    found = computed("dictionary_encode", column.combine_chunks(_pool()), null_encoding="encode")
    return [*_texts(found.dictionary), ""], found.indices.to_numpy()


def _texts(column: Any) -> list[str]:
    cells = column.to_pylist()
    return ["" if it is None else it.strip() if type(it) is str else Stored(it) for it in cells]


def cells_of(headings: list[list[str]], frame: Any, lines: Iterable[int]) -> Table:
    rows = [*headings, *zip(*map(_texts, frame.columns), strict=True)]
    return table_of(list(lines), list(map(list, rows)), ",")
