"""Parquet and Arrow files as comma-separated text, which keeps every digit."""

import io
from typing import Any

from iqp_fast._base import memory
from iqp_fast._base.errors import import_extra
from iqp_fast._files.text import too_large

_LEAST_BYTES_PER_CELL, _MOST_BYTES_PER_CELL = 2, 60


def is_columnar(data: bytes) -> bool:
    return data.startswith((b"PAR1", b"ARROW1\0\0")) and b"\0" in data[:1000]


def _batches(data: bytes, limit: float) -> tuple[Any, Any]:
    """The schema, and the rows a few at a time."""
    arrow = import_extra("pyarrow", "tables")
    if data.startswith(b"ARROW1"):
        file = arrow.ipc.open_file(arrow.BufferReader(data))
        return file.schema, map(file.get_batch, range(file.num_record_batches))
    file = import_extra("pyarrow.parquet", "tables").ParquetFile(arrow.BufferReader(data))
    cells = file.metadata.num_rows * file.metadata.num_columns
    if _LEAST_BYTES_PER_CELL * cells > limit:
        raise too_large(_LEAST_BYTES_PER_CELL * cells, limit, at_least=True)
    memory.require(_MOST_BYTES_PER_CELL * cells / 8, f"a table of {cells:,} cells", "use less")
    return file.schema_arrow, file.iter_batches(batch_size=10_000, use_threads=False)


def _printable(column: Any) -> Any:
    arrow = import_extra("pyarrow", "tables")
    if arrow.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if arrow.types.is_timestamp(column.type):  # as a spreadsheet's are
        times = (str(time or "").removesuffix(" 00:00:00") for time in column.to_pylist())
        return arrow.array(times, arrow.string())
    if "view" in str(column.type):  # polars writes these, and older versions cannot print them
        return arrow.array(column.to_pylist())
    return arrow.nulls(len(column)) if arrow.types.is_nested(column.type) else column


def columnar_as_text(data: bytes, limit: float) -> str:
    arrow, csv = (import_extra(module, "tables") for module in ("pyarrow", "pyarrow.csv"))
    schema, batches = _batches(data, limit)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    # Labels come first in a text.
    order = sorted(range(len(schema)), key=lambda j: schema.names[j] not in index)
    text = io.BytesIO()
    for batch in batches:
        columns = [_printable(batch.column(j)) for j in order]
        table = arrow.Table.from_arrays(columns, [schema.names[j] for j in order])
        csv.write_csv(table, text, csv.WriteOptions(include_header=not text.tell()))
        if text.tell() > 4 * limit:  # a double takes 8 bytes there, and up to 24 here
            raise too_large(limit, limit, at_least=True)
    return text.getvalue().decode(errors="replace")
