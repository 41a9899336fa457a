"""A result as a .npz: its arrays under their own names, and all else in a JSON header."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from iqp_fast._common.disk import as_path, read_npz, reading, replacing
from iqp_fast._common.errors import IqpError
from iqp_fast._common.hints import PathLike
from iqp_fast._storage.header import decode_axis, dumps, encode_axis, loads
from iqp_fast._storage.migrate import check_version
from iqp_fast._storage.state import State

HEADER = "iqp_fast_result"
_Loaded = TypeVar("_Loaded")


def save(state: State, path: PathLike) -> None:
    arrays: dict[str, Any] = {k: v for k, v in state.items() if isinstance(v, np.ndarray)}
    header = {name: value for name, value in state.items() if name not in arrays}
    header["labels"] = {name: encode_axis(name, axis) for name, axis in state["labels"].items()}
    arrays[HEADER] = np.frombuffer(dumps(header), dtype=np.uint8)
    with replacing(as_path(path), ".npz") as scratch:
        np.savez(scratch, **arrays)


def load(path: PathLike, restore: Callable[[State], _Loaded]) -> _Loaded:
    path = as_path(path)
    with reading(path, "a saved result"):
        arrays = read_npz(path)
        if HEADER not in arrays:
            raise IqpError("this is not a saved result; if it is a model, use read_model")
        header = loads(arrays.pop(HEADER).tobytes())
        check_version(header["format_version"])
        header["labels"] = {name: decode_axis(axis) for name, axis in header["labels"].items()}
        return restore(header | arrays)
