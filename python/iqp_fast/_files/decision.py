"""Reading a decision x0, whatever the file's kind."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from iqp_fast._common.disk import read_mat, read_npy, read_npz, reading
from iqp_fast._common.errors import IqpError
from iqp_fast._common.hints import TableLike
from iqp_fast._common.linalg import Array
from iqp_fast._files.auxiliary import auxiliary_columns
from iqp_fast._files.models.model import Model, model_variables
from iqp_fast._files.solutions import from_program
from iqp_fast._files.tables.reading import as_table, content_of, described, read_content
from iqp_fast._files.tables.request import Request, TableOptions
from iqp_fast._files.tables.variables import Variables
from iqp_fast._files.text import check_size, text_of
from iqp_fast._input import options
from iqp_fast._input.arrays import as_vector

# A solver's file lists rows too, with duals and a basis, so the limits grow with both.
_BYTES, _BYTES_PER_ITEM = 10e6, 1000
_LINES, _LINES_PER_ITEM = 100_000, 10
_ITEMS_WITHOUT_MODEL = 200_000
_ARCHIVES = {".npz": read_npz, ".mat": read_mat}


def _from_arrays(path: Path, request: Request) -> Any:
    request.stated.refuse_for(f"a {(suffix := path.suffix.lower())} file")
    arrays = {"x": read_npy(path)} if suffix == ".npy" else _ARCHIVES[suffix](path)
    if (name := request.picked or ("x0" if "x0" in arrays else "x")) not in arrays:
        raise IqpError(f"the file has no array named {request.picked or 'x0 or x'}; check column=")
    return arrays[name]


def _values(path: Any, request: Request, items: int) -> Any:
    if isinstance(path, Path) and path.suffix.lower() in (".npy", *_ARCHIVES):
        return _from_arrays(path, request)
    if isinstance(content := content_of(path, _BYTES + _BYTES_PER_ITEM * items, request), bytes):
        # A spreadsheet may export a million empty rows.
        content = content[: content.find(b"\n", len(content.rstrip(b'\r\n \t;,"'))) + 1 or None]
        text = text_of(content)
        check_size(text.count("\n", 0, -1), _LINES + _LINES_PER_ITEM * items, "lines")
        variables = replace(request.variables, renamed=request.stated.changes)
        if (values := from_program(text, variables, request.picked)) is not None:
            return values
    if (count := len((table := read_content(content, request)).lines)) > 1:
        raise IqpError(f"it has {count} rows of values; pick one by its first cell with column=")
    return request.variables.arranged(table.names, table.numbers[0].tolist())


def read_vector(path: Any, model: Model | None, implied: dict[str, float], **asked: Any) -> Array:
    """Read a vector. `implied` has the values of the variables that the file may leave out."""
    path, variables, items = as_table(path), Variables(), _ITEMS_WITHOUT_MODEL
    if model is not None:
        variables = replace(model_variables(model), implied=implied)
        items = model.size + np.size(getattr(model.arguments.get("constraints"), "lb", ()))
    request = Request(variables, is_single=True, **asked)
    with reading(*described(path)):
        values = _values(path, request, items)
        if model and isinstance(values, list) and variables.auxiliary:
            auxiliary_columns(model.arguments, model.names).fill_slacks(values := np.array(values))
        return as_vector("x0", values, variables.size, f"the model has {variables.size} variables")


def read_x0(
    path: TableLike,
    model: Model | None = None,
    *,
    column: str | None = None,
    x0_fill: float | None = None,
    where: Mapping[str, Any] | None = None,
    rename: Mapping[str, str] | None = None,
    missing: Sequence[Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Array:
    """Read one decision from a table, a solver's solution, JSON or an array file.

    Parameters
    ----------
    path : str, path or frame
        The file, or a pandas or polars frame.
    model : Model, optional
        Gives the names to match, and a size that can settle how a table reads. Variables that it
        fixes, and the slacks of its ranges, may be left out.
    column : str, optional
        The heading of the values, in a wider table.
    x0_fill : float, optional
        The value of any variable that the file does not name.
    where, rename, missing, sheet, encoding
        What the table holds, as in `Model.fit`.

    Returns
    -------
    array
        A value for each variable, in the model's order.

    Raises
    ------
    IqpError
        If the file is missing, damaged, ambiguous, or does not fit the model.

    Examples
    --------
    >>> model = iqp_fast.read_model("examples/dispatch.lp")
    >>> float(iqp_fast.read_x0("examples/dispatch.csv", model).sum())
    900.0
    """
    if not (model is None or isinstance(model, Model)):
        raise IqpError(f"model is a {type(model).__name__}; pass what read_model returns")
    if not (column is None or isinstance(column, str)):
        raise IqpError(f"column is {column!r:.60}; pass a heading as a string")
    implied = model_variables(model).implied if model else {}
    if model and x0_fill is not None:
        implied = dict.fromkeys(model.names or (), options.finite("x0_fill", x0_fill)) | implied
    stated = TableOptions.checked(where, rename, missing, sheet, encoding)
    return read_vector(path, model, implied, picked=column, stated=stated)
