"""A result as plain values and arrays: the one stored form, behind pickles and .npz files.

Stored data outlives the private classes. A change to the form needs a new FORMAT_VERSION and a
migration in `rebuild`.
"""

from dataclasses import asdict, astuple
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from iqp_fast._base.answer import Answer
from iqp_fast._base.errors import IqpError
from iqp_fast._base.labels import Labels
from iqp_fast._base.linalg import Rows
from iqp_fast._base.matrices import DenseMatrix, FactorMatrix, Matrix, SparseMatrix
from iqp_fast._base.problem import BOUNDS, Block, Problem
from iqp_fast._base.records import Certificate, Iteration, LowRankUpdate
from iqp_fast._input.arrays import as_sparse

FORMAT_VERSION = 2

# What format 1 lacks.
_DEFAULTS = {"G0_precision": 2.0**-52, "G_error": 0.0}

State = dict[str, Any]
_Answer = TypeVar("_Answer", bound=Answer)

_OPTIONS = ("weight_G", "weight_c", "min_eigenvalue", "fix_G", "G0_precision")
_REPORT = ("status", "path", "objective", "timings")
_VECTOR_AXES = {
    "c": "x",
    "z": "x",
    "u_lb": "x",
    "u_ub": "x",
    "u": "A",
    "u_eq": "A_eq",
    "u_constraints": "constraints",
}
_CSR_PARTS = ("data", "indices", "indptr")


def _rows_state(name: str, rows: Rows) -> State:
    if isinstance(rows, np.ndarray):
        return {name: rows}
    return {f"{name}.{part}": getattr(rows, part) for part in _CSR_PARTS}


def state_of(result: Answer) -> State:
    problem, G0 = result._problem, result._problem.G0
    state: State = {"format_version": FORMAT_VERSION, "c0": problem.c0, "x0": problem.x0}
    state |= {name: getattr(problem, name) for name in _OPTIONS}
    state |= {name: getattr(result, name) for name in _REPORT}
    state |= {name: np.asarray(getattr(result, name)) for name in _VECTOR_AXES}
    state |= {
        "scale": problem.scale,
        "G_error": result._G_error,
        "labels": problem.labels.axes,
        "residuals": asdict(result.residuals),
        "history": [astuple(row) for row in result.history],
        "blocks": [block.name for block in problem.blocks],
    }
    if isinstance(G0, FactorMatrix):
        state |= {"G0.exposures": G0.exposures, "G0.specific": G0.specific}
    else:
        state |= _rows_state("G0", G0.values)
    if (update := result.G_update) is None:
        state["G"] = np.asarray(result.G)
    else:
        state |= {"G.vectors": np.asarray(update.vectors), "G.weights": update.weights}
    for block, (at_lower, at_upper) in zip(problem.blocks, problem.active, strict=True):
        parts = {
            "lower": block.lower,
            "upper": block.upper,
            "at_lower": at_lower,
            "at_upper": at_upper,
        }
        state |= {f"{block.name}.{part}": values for part, values in parts.items()}
        if block.matrix is not None:
            state |= _rows_state(block.name, block.matrix)
    return state


def _array(state: State, name: str, *shape: int | None, dtype: type = np.float64) -> Any:
    """The core trusts shapes, so a damaged one must stop here. None is any length."""
    array: Any = np.ascontiguousarray(state[name], dtype=dtype)
    if any(want not in (None, have) for want, have in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} has shape {array.shape}")
    return array


def _rows(state: State, name: str, count: int, n: int) -> Any:
    if name in state:
        return _array(state, name, count, n)
    data, indices, indptr = (state[f"{name}.{part}"] for part in _CSR_PARTS)
    return as_sparse(name, scipy.sparse.csr_array((data, indices, indptr), shape=(count, n)))


def _estimate(state: State, n: int) -> Matrix:
    if "G0.exposures" in state:
        return FactorMatrix(_array(state, "G0.exposures", n, None), _array(state, "G0.specific", n))
    return (DenseMatrix if "G0" in state else SparseMatrix)(_rows(state, "G0", n, n))


def _problem(state: State) -> Problem:
    x0 = _array(state, "x0", None)
    n, blocks, active = len(x0), [], []
    for name in state["blocks"]:
        lower = _array(state, f"{name}.lower", n if name == BOUNDS else None)
        m = len(lower)
        matrix = None if name == BOUNDS else _rows(state, name, m, n)
        blocks.append(Block(name, matrix, lower, _array(state, f"{name}.upper", m)))
        at = [_array(state, f"{name}.at_{side}", m, dtype=bool) for side in ("lower", "upper")]
        active.append((at[0], at[1]))
    return Problem(
        G0=_estimate(state, n),
        c0=_array(state, "c0", n),
        x0=x0,
        blocks=blocks,
        active=active,
        scale=None if state["scale"] is None else _array(state, "scale", n),
        labels=Labels(dict(state["labels"])),
        **{name: state[name] for name in _OPTIONS},
    )


def check_version(version: int) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise IqpError(
            f"the result is stored in format {version}, and this iqp_fast reads formats "
            f"1 to {FORMAT_VERSION}; upgrade iqp_fast"
        )


def rebuild(kind: type[_Answer], state: State) -> _Answer:
    check_version(state["format_version"])
    state = _DEFAULTS | state
    problem = _problem(state)
    n, labels = len(problem.x0), problem.labels
    lengths = {block.name: len(block.lower) for block in problem.blocks} | {"x": n}
    update = None
    if "G" not in state:
        weights = _array(state, "G.weights", None)
        vectors = _array(state, "G.vectors", n, len(weights))
        update = LowRankUpdate(labels.matrix(vectors, square=False), weights)
    return kind(
        G_update=update,
        residuals=Certificate(**state["residuals"]),
        history=[Iteration(*row) for row in state["history"]],
        _problem=problem,
        _G_error=state["G_error"],
        _dense=None if update else _array(state, "G", n, n),
        **{name: state[name] for name in _REPORT},
        **{
            name: labels.vector(axis, _array(state, name, lengths.get(axis, 0)))
            for name, axis in _VECTOR_AXES.items()
        },
    )
