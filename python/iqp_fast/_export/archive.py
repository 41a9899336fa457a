"""A result as a .npz: its arrays under their own names, and all else in a JSON header."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from iqp_fast._base.disk import as_path, read_npz, reading, replacing
from iqp_fast._base.errors import IqpError, import_extra
from iqp_fast._base.hints import PathLike
from iqp_fast._export.state import State, check_version

HEADER = "iqp_fast_result"
_Loaded = TypeVar("_Loaded")


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    if isinstance(label, np.generic):
        label = label.item()
    return label if isinstance(label, str | int | float | None) else str(label)


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label


def _decode_axis(encoded: Any) -> Any:
    if isinstance(encoded, list):
        return encoded
    pandas = import_extra("pandas", "pandas")
    levels = [
        pandas.Index(
            [_hashable(label) for label in level["labels"]],
            dtype=level["dtype"],
            name=_hashable(level["name"]),
            tupleize_cols=False,
        )
        for level in encoded["levels"]
    ]
    return pandas.MultiIndex.from_arrays(levels) if encoded["multi"] else levels[0]


def _encode_axis(name: str, axis: Any) -> Any:
    if isinstance(axis, list):
        return axis
    levels = [
        {"name": _plain(level.name), "dtype": str(level.dtype), "labels": list(map(_plain, level))}
        for level in map(axis.get_level_values, range(axis.nlevels))
    ]
    encoded = {"multi": hasattr(axis, "levels"), "levels": levels}
    try:
        if _decode_axis(encoded).equals(axis):
            return encoded
    except (TypeError, ValueError):
        pass
    raise IqpError(
        f"the labels of {name} cannot be stored without pickle; use strings, numbers or timestamps"
    )


def save(state: State, path: PathLike) -> None:
    arrays: dict[str, Any] = {k: v for k, v in state.items() if isinstance(v, np.ndarray)}
    header = {name: value for name, value in state.items() if name not in arrays}
    header["labels"] = {name: _encode_axis(name, axis) for name, axis in state["labels"].items()}
    arrays[HEADER] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with replacing(as_path(path), ".npz") as scratch:
        np.savez(scratch, **arrays)


def load(path: PathLike, restore: Callable[[State], _Loaded]) -> _Loaded:
    path = as_path(path)
    with reading(path, "a saved result"):
        arrays = read_npz(path)
        if HEADER not in arrays:
            raise IqpError("this is not a saved result; if it is a model, use read_model")
        header = json.loads(arrays.pop(HEADER).tobytes())
        check_version(header["format_version"])
        header["labels"] = {name: _decode_axis(axis) for name, axis in header["labels"].items()}
        return restore(header | arrays)
