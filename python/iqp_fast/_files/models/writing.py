"""The adjusted model as a free-format MPS file, written a column at a time."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.disk import as_path, replacing
from iqp_fast._common.errors import IqpError, TooLargeError
from iqp_fast._common.hints import PathLike
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, row_maxima
from iqp_fast._files.models.declared import LARGEST_MODEL_FILE, SMALLEST_ENTRY
from iqp_fast._files.models.model import Model
from iqp_fast._input.problem import Block, bounds_of, general_rows
from iqp_fast._solve.result import Result

_TOLERABLE_LOSS = 1e-9
_INFINITY = 1e20
_MPS_INFINITY = 1e30  # which every reader takes for no bound
_BYTES_PER_NUMBER = 26
# Some readers take a line that begins with one of these for a heading, whatever follows.
_HEADINGS = ("NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION", "'MARKER'")


@dataclass(eq=False)
class LinearPart:
    c: Array
    blocks: list[Block]
    labels: Labels


def _distinct(labels: list[str]) -> list[str]:
    """Make the labels distinct MPS names, without spaces. One that is so already stays."""
    taken, kept, names = set(labels), set(), []
    for label in labels:
        name = "_".join(label.split()) or "_"
        if name != label or name in kept:
            name = _unused(name, taken)
        taken.add(name)
        kept.add(name)
        names.append(name)
    return names


def _names(problem: LinearPart, axis: str, count: int) -> list[str]:
    labels = [str(label) for label in problem.labels.axes.get(axis, ())]
    if len(labels) != count:
        return [f"{axis}{i}" for i in range(count)]
    names = _distinct(labels)
    for name in names:
        if name[0] == "$" or not name.isprintable() or (axis == "x" and name.upper() in _HEADINGS):
            raise IqpError(
                f"the name {name!r:.60} is a keyword, a comment or no text to readers of MPS "
                "files; rename it, or save the result as .npz"
            )
    return names


def _row_names(problem: LinearPart) -> list[str]:
    general = [block for block in problem.blocks if block.matrix is not None]
    names = [name for block in general for name in _names(problem, block.name, len(block.lower))]
    return _distinct(names)


def _unused(name: str, taken: set[str]) -> str:
    tries = itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
    return next(candidate for candidate in tries if candidate not in taken)


def _check_survives(what: str, values: Array, largest: "Array | float") -> None:
    sizes = np.abs(values)
    if ((sizes <= SMALLEST_ENTRY) & (sizes > _TOLERABLE_LOSS * largest)).any():
        raise IqpError(
            f"{what} has significant entries below {SMALLEST_ENTRY}, which HiGHS would drop; "
            f"rescale the model, or save the result as .npz"
        )


def _row_form(lower: float, upper: float) -> tuple[str, float, float | None]:
    """Return type, right-hand side and range. Readers add those, so the smaller bound is stated."""
    if lower == upper:
        return "E", lower, None
    if upper == math.inf:
        return "G", max(lower, -_MPS_INFINITY), None
    if lower == -math.inf:
        return "L", upper, None
    kind, near, far, sign = (
        ("G", lower, upper, 1) if abs(lower) <= abs(upper) else ("L", upper, lower, -1)
    )
    width = upper - lower
    widths = (width, math.nextafter(width, 0), math.nextafter(width, math.inf))
    return kind, near, min(widths, key=lambda tried: abs(near + sign * tried - far))


def _bound_lines(name: str, lower: float, upper: float, bounds: str) -> Iterator[str]:
    if lower == upper:
        yield f" FX {bounds} {name} {lower!r}\n"
        return
    if lower == -math.inf:
        yield f" {'FR' if upper == math.inf else 'MI'} {bounds} {name}\n"
    elif lower:
        yield f" LO {bounds} {name} {lower!r}\n"
    if upper < math.inf:
        yield f" UP {bounds} {name} {upper!r}\n"


def _entry_lines(column: str, names: list[str], places: Any, values: Array) -> str:
    pairs = zip(places.tolist(), values.tolist(), strict=True)
    return "".join([f"    {column} {names[i]} {value!r}\n" for i, value in pairs])


def _linear_part(
    problem: LinearPart, names: list[str], row_names: list[str], sign: float, offset: float
) -> Iterator[str]:
    rows, lower, upper = general_rows(problem.blocks, len(names))
    sides = bounds_of(problem.blocks, len(names))
    by_row = scipy.sparse.csr_array(rows)
    _check_survives(
        "the constraint matrix",
        by_row.data,
        np.repeat(row_maxima(abs(by_row)), np.diff(by_row.indptr)),
    )
    sizes = np.abs(np.concatenate([lower, upper, *sides]))
    if sizes[np.isfinite(sizes)].max(initial=0) >= _INFINITY:
        raise IqpError(
            f"a bound is {_INFINITY} or beyond, which MPS takes for none; rescale the model"
        )
    taken = {*names, *row_names}
    cost, rhs, ranges, bounds = (
        _unused(name, taken) for name in ("Obj", "RHS_V", "RANGE", "BOUND")
    )
    forms = dict(zip(row_names, map(_row_form, lower.tolist(), upper.tolist()), strict=True))

    yield "NAME adjusted\n" + ("OBJSENSE\n    MAX\n" if sign < 0 else "") + f"ROWS\n N {cost}\n"
    yield from (f" {form[0]} {name}\n" for name, form in forms.items())
    yield "COLUMNS\n"
    columns = by_row.tocsc()
    for j, value in enumerate((sign * problem.c + 0.0).tolist()):
        span = slice(*columns.indptr[j : j + 2])
        yield f"    {names[j]} {cost} {value!r}\n"
        yield _entry_lines(names[j], row_names, columns.indices[span], columns.data[span])
    yield f"RHS\n    {rhs} {cost} {-offset!r}\n" if offset else "RHS\n"
    yield from (f"    {rhs} {name} {form[1]!r}\n" for name, form in forms.items() if form[1])
    if widths := [f"    {ranges} {name} {form[2]!r}\n" for name, form in forms.items() if form[2]]:
        yield from ("RANGES\n", *widths)
    yield "BOUNDS\n"
    for name, low, high in zip(names, *(side.tolist() for side in sides), strict=True):
        yield from _bound_lines(name, low, high, bounds)


def _quadratic_part(G: Any, names: list[str], sign: float) -> Iterator[str]:
    is_dense = isinstance(G, np.ndarray)
    if not (largest := float(G.diagonal().max())):
        return
    yield "QUADOBJ\n"
    G = G if is_dense else scipy.sparse.triu(G, format="csr")
    for j, name in enumerate(names):
        if is_dense:
            places = j + G[j, j:].nonzero()[0]
            values = G[j, places]
        else:
            span = slice(*G.indptr[j : j + 2])
            places, values = G.indices[span], G.data[span]
        _check_survives("G", values, largest)
        yield _entry_lines(name, names, places, sign * values)


def _check_size(entries: float, names: list[str]) -> None:
    size = entries * (_BYTES_PER_NUMBER + 2 * sum(map(len, names)) / len(names))
    if size > LARGEST_MODEL_FILE:
        raise TooLargeError(
            f"the model would be a file of about {memory.readable(size)}, and model files are "
            f"read up to {memory.readable(LARGEST_MODEL_FILE)}; save the result as .npz, or keep "
            "G sparse with structure="
        )


def write_model(path: PathLike, result: Result, *, like: Model | None = None) -> None:
    """Write the adjusted QP as an MPS file, atomically.

    Parameters
    ----------
    path : str or path
        The file to write.
    result : Result
        A solved one.
    like : Model, optional
        The model that it came from, whose sense and constant are kept.

    Raises
    ------
    IqpError
        If the file would not read back as the same model. It is then not touched.

    Examples
    --------
    >>> iqp_fast.write_model("adjusted.mps", iqp_fast.solve([[2.0]], [-50], [30], fix_G=True))
    >>> iqp_fast.read_model("adjusted.mps").arguments["c0"].round(6)
    array([-60.])
    """
    path = as_path(path)
    if not result.success:
        raise IqpError(
            f"result is not solved ({result.status}), and a model file cannot say so; "
            f"save it as .npz instead"
        )
    problem = result.internal.problem
    linear = LinearPart(np.asarray(result.c), problem.blocks, problem.labels)
    write_mps(path, linear, result.internal.sparse_G(), lambda: np.asarray(result.G), like)


def write_mps(
    path: Path, problem: LinearPart, G: Any, dense_G: Callable[[], Array], like: Model | None
) -> None:
    """Write a model. If the sparse G is None, `dense_G` is called once the size is known to fit."""
    n, sign = len(problem.c), -1.0 if like and like.maximize else 1.0
    names, row_names = _names(problem, "x", n), _row_names(problem)
    matrices = [block.matrix for block in problem.blocks if block.matrix is not None]
    entries = sum(np.count_nonzero(m) if isinstance(m, np.ndarray) else m.nnz for m in matrices)
    _check_size(entries + 2 * n + (n * n if G is None else G.nnz) / 2, names)
    with replacing(path, ".mps") as scratch, scratch.open("w", encoding="utf-8") as file:
        file.writelines(
            _linear_part(problem, names, row_names, sign, float(like.offset) if like else 0.0)
        )
        file.writelines(_quadratic_part(dense_G() if G is None else G, names, sign))
        file.write("ENDATA\n")
