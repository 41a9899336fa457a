"""From the core's gradients to those in the user's arguments, each in its own shape and order."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, matrix_product
from iqp_fast._forward.prepared import Gradients
from iqp_fast._input.containers import library_of, tagged
from iqp_fast._input.fit_data import ROW_PARTS, Situations
from iqp_fast._input.situations import SituationReader

DIFFERENTIABLE = ("offsets", "features", "b", "b_eq", "lb", "ub")


def require_differentiable(names: Iterable[str]) -> None:
    if others := set(names).difference(DIFFERENTIABLE):
        raise IqpError(
            f"{min(others)} needs a gradient, which only {', '.join(DIFFERENTIABLE)} have; pass it "
            "as a constant"
        )


def _scatterer(
    name: str, value: Any, shape: tuple[int, int], reader: SituationReader
) -> Callable[[Array], Any]:
    """Return the adjoint of reading this argument into a table of this shape.

    Reading only repeats and reorders, so reading each entry's position shows where it went.
    """
    if type(value) is np.ndarray and value.shape == shape:
        return lambda table: table
    found = tagged(name, value)
    try:
        own = np.shape(value if found is None else found.values)
    except ValueError:
        raise IqpError(f"{name} has rows of unequal lengths; pad them for a gradient") from None
    positions = np.arange(float(size := np.prod(own, dtype=int))).reshape(own)
    read = reader.table(name, replace(found, values=positions) if found else positions, shape[1])
    places = np.broadcast_to(read, shape).astype(np.intp).ravel()

    def scattered(table: Array) -> Any:
        sums = np.bincount(places, table.ravel(), size).reshape(own)
        return type(value)(sums, *value.axes) if library_of(value) == "pandas" else sums

    return scattered


def gradients_by_argument(
    pullback: Callable[[Array], Gradients],
    F: Array,
    situations: Situations,
    reader: SituationReader,
    given: dict[str, Any],
) -> Callable[[Any], dict[str, Any]]:
    n, count, parts = len(F), situations.count, situations.parts
    scatterers = {
        name: _scatterer(name, given[name], (count, parts[name].shape[1]), reader)
        for name in DIFFERENTIABLE
        if given.get(name) is not None
    }
    rows, end = {}, n
    for name in filter(parts.__contains__, ROW_PARTS):
        rows[ROW_PARTS[name][0]] = slice(end, end := end + parts[name].shape[1])

    def apply(dX: Any) -> dict[str, Any]:
        costs, lower, upper = pullback(np.broadcast_to(reader.table("dX", dX, n), (count, n)))
        tables = {"offsets": costs, "lb": lower[:, :n], "ub": upper[:, :n]}
        tables |= {name: lower[:, at] + upper[:, at] for name, at in rows.items()}
        if "features" in scatterers:
            tables["features"] = np.asarray(matrix_product(costs, F))
        return {name: scattered(tables[name]) for name, scattered in scatterers.items()}

    return apply
