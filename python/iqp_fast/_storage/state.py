"""The estimates and their options as plain values and arrays, and reading arrays back safely."""

from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Rows
from iqp_fast._common.matrices import DenseMatrix, FactorMatrix, Matrix, SparseMatrix
from iqp_fast._input.arrays import as_sparse
from iqp_fast._input.problem import Basis, Groups, Multiple, Objective, Pattern, Structure

State = dict[str, Any]

_SCALARS = ("weight_G", "weight_c", "min_eigenvalue", "G0_precision")
_MASKS = ("fixed_variables", "fixed_costs")
_CSR_PARTS = ("data", "indices", "indptr")


def rows_state(name: str, rows: Rows) -> State:
    if isinstance(rows, np.ndarray):
        return {name: rows}
    return {f"{name}.{part}": getattr(rows, part) for part in _CSR_PARTS}


def stored_array(state: State, name: str, *shape: int | None, dtype: type = np.float64) -> Any:
    """Return an array of this shape, where None is any length. The core trusts shapes."""
    array: Any = np.ascontiguousarray(state[name], dtype=dtype)
    if any(want not in (None, have) for want, have in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} has shape {array.shape}")
    return array


def optional_array(state: State, name: str, *shape: int | None, dtype: type = np.float64) -> Any:
    return None if state.get(name) is None else stored_array(state, name, *shape, dtype=dtype)


def stored_rows(state: State, name: str, count: int | None, n: int) -> Any:
    if name in state:
        return stored_array(state, name, count, n)
    data, indices, indptr = (state[f"{name}.{part}"] for part in _CSR_PARTS)
    shape = len(indptr) - 1 if count is None else count, n
    return as_sparse(name, scipy.sparse.csr_array((data, indices, indptr), shape=shape))


def objective_state(objective: Objective) -> State:
    state = {name: getattr(objective, name) for name in (*_SCALARS, *_MASKS, "c0", "scale")}
    G0, structure = objective.G0, objective.structure
    state["labels"] = objective.labels.axes
    state["structure"] = None if structure is None else type(structure).__name__.lower()
    if isinstance(structure, Groups):
        state["structure.codes"] = structure.codes
    elif isinstance(structure, Pattern) and structure.cliques is not None:
        state |= rows_state("structure.cliques", structure.cliques)
    elif isinstance(structure, Multiple):
        state |= _matrix_state("structure", structure.matrix)
    elif isinstance(structure, Basis):
        state |= {"structure.entries": structure.entries} | rows_state(
            "structure.values", structure.values
        )
    return state | _matrix_state("G0", G0)


def _matrix_state(name: str, matrix: Matrix) -> State:
    if not isinstance(matrix, FactorMatrix):
        return rows_state(name, matrix.values)
    parts = "exposures", "specific", "negative_factors"
    return {f"{name}.{part}": getattr(matrix, part) for part in parts}


def _factors(state: State, name: str, n: int) -> FactorMatrix:
    return FactorMatrix(
        stored_array(state, f"{name}.exposures", n, None),
        stored_array(state, f"{name}.specific", n),
        int(state[f"{name}.negative_factors"]),
    )


def _estimate(state: State, n: int) -> Matrix:
    if "G0.exposures" in state:
        return _factors(state, "G0", n)
    return (DenseMatrix if "G0" in state else SparseMatrix)(stored_rows(state, "G0", n, n))


def _structure(state: State, n: int) -> Structure | None:
    if (kind := state["structure"]) == "groups":
        return Groups(
            np.unique(
                stored_array(state, "structure.codes", n, dtype=np.intp), return_inverse=True
            )[1]
        )
    if kind == "multiple":
        return Multiple(_factors(state, "structure", n))
    if kind == "basis":
        entries = stored_array(state, "structure.entries", None, dtype=np.intp)
        if not (np.diff(entries, prepend=-1, append=n * n) > 0).all():
            raise ValueError("structure.entries is out of order")
        return Basis(entries, stored_rows(state, "structure.values", None, len(entries)))
    if kind == "pattern" and "structure.cliques.data" in state:
        return Pattern(stored_rows(state, "structure.cliques", None, n))
    return {None: None, "pattern": Pattern()}[kind]


def objective_fields(state: State) -> dict[str, Any]:
    n = len(c0 := stored_array(state, "c0", None))
    return {
        "G0": _estimate(state, n),
        "c0": c0,
        "scale": optional_array(state, "scale", n),
        "structure": _structure(state, n),
        "labels": Labels(dict(state["labels"])),
        **{name: state[name] for name in _SCALARS},
        **{name: optional_array(state, name, n, dtype=bool) for name in _MASKS},
    }
