"""The numbers and labels inside other libraries' containers. None of them is imported here."""

import datetime
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError

_PLAIN = (np.ndarray, list, tuple, float, int, type(None))


@dataclass(eq=False)
class Tagged:
    """Values with the labels of each dimension: a pandas Index, a list, or None."""

    values: Any
    axes: tuple[Any, ...]
    # Results are pandas objects for pandas and dict input, and stay arrays for other containers.
    labels_results: bool = False


def library_of(value: Any) -> str:
    """Return which library's container this is, also for a subclass."""
    for kind in type(value).__mro__:
        library = kind.__module__.partition(".")[0]
        if library in ("pandas", "xarray", "polars", "pyarrow", "cvxopt"):
            return library
    return ""


def without_cvxopt(value: Any) -> Any:
    if "cvxopt" not in sys.modules or library_of(value) != "cvxopt":
        return value
    if not hasattr(value, "CCS"):
        return np.array(value)
    starts, rows, entries = (np.array(part).ravel() for part in value.CCS)
    return scipy.sparse.csc_array((entries, rows, starts), shape=value.size)


def _from_pandas(value: Any) -> Tagged | None:
    if not hasattr(value, "axes"):
        return None
    values = value.to_numpy()
    if values.dtype == object:  # nullable columns
        values = value.to_numpy(dtype=object, na_value=np.nan)
    return Tagged(values, tuple(value.axes), labels_results=True)


def _from_xarray(value: Any) -> Tagged | None:
    indexes = getattr(value, "indexes", {})
    axes = tuple(indexes.get(dimension) for dimension in getattr(value, "dims", ()))
    return Tagged(np.asarray(value), axes) if any(axis is not None for axis in axes) else None


def _row_labels(table: Any, column: str, values: Any) -> list[Any]:
    """Return a column as labels. NumPy would make times integers, and drop their zone."""
    if values.dtype.kind != "M" or values.dtype == "M8[D]":
        return list(values.tolist())
    kind = (
        table.schema[column] if library_of(table) == "polars" else table.schema.field(column).type
    )
    is_zoned = getattr(kind, "time_zone", None) or getattr(kind, "tz", None)
    times = values.astype("M8[us]").tolist()
    return [time.replace(tzinfo=datetime.UTC) if time and is_zoned else time for time in times]


def _from_table(name: str, table: Any, library: str) -> Tagged | None:
    """Read a polars or Arrow table. One column that holds no numbers names the rows."""
    names = getattr(table, "columns" if library == "polars" else "column_names", None)
    if names is None:
        return None
    columns = {column: np.asarray(table[column]) for column in names}
    # Arrow keeps a pandas index as columns.
    kept = (getattr(table.schema, "pandas_metadata", None) or {}).get("index_columns", [])
    index = [
        column for column in names if column in kept or re.fullmatch(r"__index_level_\d+__", column)
    ]
    keys = [
        column
        for column, values in columns.items()
        if column not in index
        and (
            values.dtype.kind not in "fiubO"
            or any(isinstance(item, str | datetime.date) for item in values[:1])
        )
    ]
    if len(keys) > 1:
        raise IqpError(f"{name} has the text columns {keys}; keep one, with the rows' labels")
    levels = {column: _row_labels(table, column, columns.pop(column)) for column in index + keys}
    # It keeps an evenly spaced one in the metadata alone.
    ranges = [range(it["start"], it["stop"], it["step"]) for it in kept if isinstance(it, dict)]
    ranges = [it for it in ranges if len(it) == len(table) and it != range(len(table))]
    used = [levels[column] for column in keys or index] or [list(it) for it in ranges]
    rows = None if not used else used[0] if len(used) == 1 else list(zip(*used, strict=True))
    if not columns:
        raise IqpError(f"{name} has no column of numbers")
    is_unnamed = all(re.fullmatch(r"column_\d+", column) for column in columns)
    values = np.column_stack(list(columns.values()))
    return Tagged(values, (rows, None if is_unnamed else list(columns)))


def _from_mapping(name: str, mapping: Mapping[Any, Any]) -> Tagged:
    has_pandas = find_spec("pandas") is not None
    rows = list(mapping.values())
    if not (rows and all(isinstance(row, Mapping) for row in rows)):
        return Tagged(_array(rows), (list(mapping),), has_pandas)
    columns = list(rows[0])
    for key, row in mapping.items():
        if row.keys() != rows[0].keys():
            raise IqpError(f"{name}[{key!r}] has other keys than the first row; give all the same")
    values = _array([[row[column] for column in columns] for row in rows])
    return Tagged(values, (list(mapping), columns), has_pandas)


def _from_rows(name: str, rows: Any) -> Tagged | None:
    """Read a list of labelled vectors, in the order of the first."""
    found = [tagged(name, row) for row in rows]
    vectors = [it for it in found if it and len(it.axes) == 1 and it.axes[0] is not None]
    if len(vectors) < len(found):
        return None
    table = _from_mapping(
        name, {k: dict(zip(it.axes[0], it.values, strict=True)) for k, it in enumerate(vectors)}
    )
    if any(len(it.values) != len(table.axes[1]) for it in vectors):
        raise IqpError(f"{name} has a row with duplicate labels; rename or drop them")
    return Tagged(table.values, (None, table.axes[1]), table.labels_results)


def _array(items: list[Any]) -> Any:
    """Make an array in which numbers beside a string stay numbers, so that an error can name it."""
    try:
        array = np.array(items)
        return array if array.dtype.kind in "fiub" else np.array(items, dtype=object)
    except ValueError:
        return np.fromiter(items, dtype=object, count=len(items))


def tagged(name: str, value: Any) -> Tagged | None:
    """Return the values with their labels, or None if there are no labels."""
    if isinstance(value, list | tuple) and value and not isinstance(value[0], _PLAIN):
        return _from_rows(name, value)
    if isinstance(value, _PLAIN):
        return None
    if isinstance(value, Tagged):
        return value
    library = library_of(value)
    if library == "pandas":
        return _from_pandas(value)
    if library == "xarray":
        return _from_xarray(value)
    if library in ("polars", "pyarrow"):
        return _from_table(name, value, library)
    if isinstance(value, Mapping) and not scipy.sparse.issparse(value):
        return _from_mapping(name, value)
    return None
