"""Parquet and Arrow files as comma-separated text, which keeps every digit."""

import io
import json
from typing import Any

import numpy as np

from iqp_fast._common import memory
from iqp_fast._common.errors import import_extra
from iqp_fast._files.text import too_large

_LEAST_BYTES_PER_CELL, _MOST_BYTES_PER_CELL = 2, 60
_EXTENSION = b"ARROW:extension:metadata"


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


def _printable(column: Any, field: Any) -> Any:
    arrow = import_extra("pyarrow", "tables")
    kind, is_period = column.type, "pandas.period" in f"{field.metadata}{column.type}"
    is_number = arrow.types.is_primitive(kind) and not (arrow.types.is_temporal(kind) or is_period)
    if is_number or str(kind).endswith("string"):
        return column
    if arrow.types.is_nested(kind):
        return arrow.nulls(len(column))
    values = column.to_pylist()
    if is_period:  # pandas stores a count of periods, and their length as metadata
        stated = getattr(kind, "__arrow_ext_serialize__", None)
        freq = json.loads(stated() if stated else field.metadata[_EXTENSION])["freq"]
        period = import_extra("pandas", "pandas").Period
        values = [it if it is None else period(ordinal=it, freq=freq) for it in values]
    # Midnight is left out, as a spreadsheet's is.
    texts = (it if it is None else str(it).removesuffix(" 00:00:00") for it in values)
    return arrow.array(texts, arrow.string())


def columnar_as_text(data: bytes, limit: float) -> str:
    arrow, csv = (import_extra(module, "tables") for module in ("pyarrow", "pyarrow.csv"))
    schema, batches = _batches(data, limit)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    # Labels come first in a text.
    order = sorted(range(len(schema)), key=lambda j: schema.names[j] not in index)
    # pandas keeps an evenly spaced index in the metadata alone.
    ranges = [it for it in index if isinstance(it, dict)]
    ranges = [it for it in ranges if (it["name"], it["start"], it["step"]) != (None, 0, 1)]
    names = [it["name"] or "" for it in ranges] + [schema.names[j] for j in order]
    text, count = io.BytesIO(), 0
    for batch in batches:
        rows = np.arange(count, count := count + batch.num_rows)
        columns = [it["start"] + it["step"] * rows for it in ranges]
        columns += [_printable(batch.column(j), schema.field(j)) for j in order]
        table = arrow.Table.from_arrays(columns, list(map(str, names)))
        csv.write_csv(table, text, csv.WriteOptions(include_header=not text.tell()))
        if text.tell() > 4 * limit:  # a double takes 8 bytes there, and up to 24 here
            raise too_large(limit, limit, at_least=True)
    return text.getvalue().decode(errors="replace")
