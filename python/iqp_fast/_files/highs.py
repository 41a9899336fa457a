"""MPS, QPS and LP files, through HiGHS."""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._api.result import Result
from iqp_fast._base.disk import as_path, read_text, replacing
from iqp_fast._base.errors import IqpError, import_extra, listing, warn
from iqp_fast._base.hints import PathLike
from iqp_fast._export.adjusted import adjusted_matrix, bounds_of, general_rows
from iqp_fast._files.model import Model, two_sided

# HiGHS drops matrix entries up to this size, and accepts no lower threshold.
_SMALLEST_ENTRY = 1e-12
_TOLERABLE_LOSS = 1e-9


class _Session:
    """A silent HiGHS that keeps its complaints."""

    def __init__(self) -> None:
        self.module = import_extra("highspy", "files")
        self.highs = self.module.Highs()
        self.highs.setOptionValue("log_to_console", False)
        self.highs.setOptionValue("small_matrix_value", _SMALLEST_ENTRY)
        self.highs.setOptionValue("large_matrix_value", math.inf)
        self.lines: list[str] = []
        lines = self.lines  # the callback must not hold the session, or neither is ever freed
        self.highs.cbLogging.subscribe(lambda event: lines.append(event.message))

    def complaints(self) -> list[str]:
        marked = [line.partition(":") for line in self.lines]
        return [" ".join(text.split()) for mark, _, text in marked if mark in ("WARNING", "ERROR")]

    def check(self, status: Any, failure: str) -> None:
        if status == self.module.HighsStatus.kError:
            found = self.complaints()
            raise IqpError(f"{failure}: {listing(found, len(found)) or 'HiGHS gives no reason'}")


def _compressed(matrix: Any, shape: tuple[int, int]) -> Any:
    parts = (np.array(matrix.value_), np.array(matrix.index_, int), np.array(matrix.start_, int))
    return scipy.sparse.csc_array(parts, shape=shape)


def read_highs(path: Path, suffix: str) -> Model:
    session = _Session()
    # HiGHS goes by the extension, does not know .qps, and reads no UTF-16.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model{suffix}")
        copy.write_text(read_text(path), encoding="utf-8")
        status = session.highs.readModel(str(copy))
    session.lines[:] = [line.replace(str(copy), "the file") for line in session.lines]
    session.check(status, f"this is not a complete, valid {suffix[1:].upper()} file")

    model = session.highs.getModel()
    lp, n = model.lp_, model.lp_.num_col_
    if not n:
        raise IqpError("the model has no variables; check the file and its extension")
    names = list(lp.col_names_) or None
    continuous = session.module.HighsVarType.kContinuous
    if discrete := [j for j, kind in enumerate(lp.integrality_) if kind != continuous]:
        shown = listing((repr(names[j]) if names else j for j in discrete), len(discrete))
        raise IqpError(
            f"these variables are integer or semi-continuous: {shown}; the method needs a "
            f"continuous model, so relax them, or fix them through their bounds"
        )
    if found := session.complaints():
        warn(f"{path}: HiGHS reports: {listing(found, len(found))}")

    maximize = lp.sense_ == session.module.ObjSense.kMaximize
    sign = -1.0 if maximize else 1.0
    arguments: dict[str, Any] = {"G0": None, "c0": sign * np.array(lp.col_cost_)}
    arguments |= {"lb": np.array(lp.col_lower_), "ub": np.array(lp.col_upper_)}
    if model.hessian_.dim_:
        triangle = _compressed(model.hessian_, (n, n))
        arguments["G0"] = sign * (triangle + scipy.sparse.triu(triangle.T, 1))
    if lp.num_row_:
        rows = _compressed(lp.a_matrix_, (lp.num_row_, n))
        arguments["constraints"] = two_sided(rows, lp.row_lower_, lp.row_upper_)
    row_names = list(lp.row_names_) or None
    return Model(
        arguments=arguments, names=names, row_names=row_names, maximize=maximize, offset=lp.offset_
    )


def _fill(target: Any, matrix: Any) -> None:
    columns = scipy.sparse.csc_array(matrix)
    target.start_, target.index_, target.value_ = columns.indptr, columns.indices, columns.data


def _check_survives(what: str, matrix: Any, *, by_row: bool) -> None:
    entries = scipy.sparse.coo_array(abs(matrix))
    if not entries.nnz:
        return
    largest = entries.max(axis=1).toarray().ravel()[entries.row] if by_row else entries.max()
    if ((entries.data <= _SMALLEST_ENTRY) & (entries.data > _TOLERABLE_LOSS * largest)).any():
        raise IqpError(
            f"{what} has significant entries below {_SMALLEST_ENTRY}, which HiGHS would drop; "
            f"rescale the model, or save the result as .npz"
        )


def _names(result: Result, axis: str, count: int) -> list[str]:
    """Labels where they stay distinct as MPS names, which have no spaces; else numbered names."""
    names = ["_".join(str(label).split()) for label in result._problem.labels.axes.get(axis, ())]
    return names if len(set(names) - {""}) == count else [f"{axis}{i}" for i in range(count)]


def write_model(path: PathLike, result: Result, *, like: Model | None = None) -> None:
    """Write the adjusted QP as an MPS file, atomically.

    Args:
        path: The file to write.
        result: A solved result.
        like: The model that it came from, whose sense and constant are kept.
    """
    path = as_path(path)
    if not result.success:
        raise IqpError(
            f"result is not solved ({result.status}), and a model file cannot say so; "
            f"save it as .npz instead"
        )
    session, problem = _Session(), result._problem
    n, sign = len(problem.x0), -1.0 if like and like.maximize else 1.0
    rows, lower, upper = general_rows(problem)
    triangle = scipy.sparse.tril(scipy.sparse.csr_array(adjusted_matrix(result)))
    _check_survives("G", triangle, by_row=False)
    _check_survives("the constraint matrix", rows, by_row=True)

    model = session.module.HighsModel()
    lp = model.lp_
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_ = sign * np.asarray(result.c) + 0.0
    lp.col_lower_, lp.col_upper_ = bounds_of(problem)
    lp.row_lower_, lp.row_upper_ = lower, upper
    lp.offset_ = like.offset if like else 0.0
    lp.sense_ = session.module.ObjSense(int(sign))
    lp.col_names_ = _names(result, "x", n)
    general = [block for block in problem.blocks if block.matrix is not None]
    names = [name for block in general for name in _names(result, block.name, len(block.lower))]
    lp.row_names_ = names if len(set(names)) == len(names) else []
    _fill(lp.a_matrix_, rows)
    if triangle.nnz:
        model.hessian_.dim_ = n
        _fill(model.hessian_, sign * triangle)
    session.check(session.highs.passModel(model), "HiGHS refuses the adjusted model")

    with replacing(path, ".mps") as scratch:
        session.check(session.highs.writeModel(str(scratch)), f"{path} cannot be written")
        with scratch.open("rb") as file:
            file.seek(max(scratch.stat().st_size - 16, 0))
            if b"ENDATA" not in file.read():  # HiGHS does not report failed writes
                raise IqpError(f"{path} cannot be written in full; is the disk full?")
