"""The header of a stored file as strict JSON, with labels of every usual kind."""

import datetime
import decimal
import json
import math
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra

# What JSON has no word for is stored as {"$kind": text}.
_READERS: dict[str, Any] = {
    "$float": float,
    "$decimal": decimal.Decimal,
    "$date": datetime.date.fromisoformat,
    "$time": datetime.time.fromisoformat,
    "$datetime": datetime.datetime.fromisoformat,
    "$timestamp": lambda text: _pandas().Timestamp(text),
    "$timedelta": lambda text: _pandas().Timedelta(text),
    "$period": lambda parts: _pandas().Period(parts[0], freq=parts[1]),
    "$interval": lambda parts: _pandas().Interval(*parts),
    "$missing": lambda name: _pandas().NaT if name == "NaT" else _pandas().NA,
    "$bytes": bytes.fromhex,
}


def _pandas() -> Any:
    return import_extra("pandas", "pandas")


def _as_json(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list | tuple):
        return [_as_json(part) for part in value]
    if isinstance(value, dict):
        return {key: _as_json(part) for key, part in value.items()}
    kind = type(value).__name__.lower()
    if kind in ("nattype", "natype"):
        return {"$missing": str(value)}
    if kind == "period":
        return {"$period": [str(value), value.freqstr]}
    if kind == "interval":
        return {"$interval": _as_json([value.left, value.right, value.closed])}
    if kind == "bytes":
        return {"$bytes": value.hex()}
    return {f"${kind}": str(value)} if f"${kind}" in _READERS else str(value)


def _typed(members: dict[str, Any]) -> Any:
    if len(members) == 1 and (kind := next(iter(members))) in _READERS:
        return _READERS[kind](members[kind])
    return members


def dumps(header: Any) -> bytes:
    return json.dumps(_as_json(header), allow_nan=False).encode()


def loads(data: bytes) -> Any:
    return json.loads(data, object_hook=_typed)


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label


def _encode_level(level: Any) -> dict[str, Any]:
    encoded = {"name": level.name, "dtype": str(level.dtype)}
    if encoded["dtype"] == "string":
        encoded["dtype"] = f"string[{level.dtype.storage}]"
    if hasattr(level, "categories"):
        categories = _encode_level(level.categories)
        return encoded | {
            "categories": categories,
            "ordered": level.ordered,
            "labels": level.codes.tolist(),
        }
    if hasattr(level.dtype, "pyarrow_dtype"):  # its name does not always say which type it is
        schema = import_extra("pyarrow", "pandas").schema([("", level.dtype.pyarrow_dtype)])
        encoded["arrow"] = schema.serialize().to_pybytes()
    return encoded | {"labels": list(level)}


def _decode_level(level: dict[str, Any]) -> Any:
    pandas, name, dtype = _pandas(), _hashable(level["name"]), level["dtype"]
    if "categories" in level:
        categories = _decode_level(level["categories"])
        values = pandas.Categorical.from_codes(
            level["labels"], categories, ordered=level["ordered"]
        )
        return pandas.CategoricalIndex(values, name=name)
    if "arrow" in level:
        arrow = import_extra("pyarrow", "pandas")
        dtype = pandas.ArrowDtype(arrow.ipc.read_schema(arrow.py_buffer(level["arrow"])).types[0])
    labels = [_hashable(label) for label in level["labels"]]
    return pandas.Index(labels, dtype=dtype, name=name, tupleize_cols=False)


def decode_axis(encoded: Any) -> Any:
    if isinstance(encoded, list):
        return [_hashable(label) for label in encoded]
    levels = [_decode_level(level) for level in encoded["levels"]]
    return _pandas().MultiIndex.from_arrays(levels) if encoded["multi"] else levels[0]


def encode_axis(name: str, axis: Any) -> Any:
    if isinstance(axis, list):
        return axis
    levels = [_encode_level(axis.get_level_values(k)) for k in range(axis.nlevels)]
    encoded = {"multi": hasattr(axis, "levels"), "levels": levels}
    try:
        if decode_axis(loads(dumps(encoded))).equals(axis):
            return encoded
    except (TypeError, ValueError, NotImplementedError):
        pass
    raise IqpError(
        f"the labels of {name} cannot be stored without pickle; use strings, numbers or dates"
    )
