"""The answer of `solve` as a prepared model, whose usual situation is that of x0."""

from typing import Any

import numpy as np

from iqp_fast._common.linalg import Array, transposed_product
from iqp_fast._common.matrices import FactorMatrix
from iqp_fast._forward.prepared import Hessian, PreparedModel
from iqp_fast._input.fit_data import ROW_PARTS, Situations, SparseRows
from iqp_fast._input.problem import BOUNDS, Problem
from iqp_fast._input.statistics import ColumnStatistics
from iqp_fast._solve.record import SolveRecord, UpdatedMatrix, multiply

_MULTIPLIERS = {"A": "u", "A_eq": "u_eq", "constraints": "u_constraints"}


def _situation(problem: Problem) -> Situations:
    parts: dict[str, Any] = {}
    for block in problem.blocks:
        names = ("lb", "ub") if block.name == BOUNDS else ROW_PARTS[block.name]
        sides = zip(names, (block.lower, block.upper), strict=True)
        parts |= {name: side[None] for name, side in sides if name}
        if (rows := block.matrix) is not None:
            parts[block.name] = rows[None] if isinstance(rows, np.ndarray) else SparseRows(rows, 1)
    return Situations(parts, 1, problem.labels)


def _hessian(record: SolveRecord) -> Hessian:
    G = record.matrix()
    if isinstance(G, UpdatedMatrix) and isinstance(G.G0, FactorMatrix):
        factors = np.hstack([G.G0.exposures, G.vectors * np.sqrt(np.abs(G.weights))])
        is_added = np.append(G.G0.signs, G.weights) >= 0
        order = np.argsort(is_added, kind="stable")
        return FactorMatrix(factors[:, order], G.G0.specific, int((~is_added).sum()))
    sparse = record.sparse_G()
    return np.asarray(record.dense_G()) if sparse is None else sparse


def stationarity_residual(record: SolveRecord, vectors: dict[str, Array]) -> Array:
    """Return the gradient at x0, less the multipliers' terms."""
    problem = record.problem
    found = multiply(record.matrix(), problem.x0) + (problem.c0 - vectors["z"])
    found -= vectors["u_lb"] - vectors["u_ub"]
    for block in problem.blocks:
        if block.matrix is not None:
            found -= transposed_product(block.matrix, vectors[_MULTIPLIERS[block.name]])
    return found


def prepared_model(record: SolveRecord, c: Array) -> PreparedModel:
    usual = _situation(record.problem)
    statistics = ColumnStatistics(record.problem.x0[None], usual, None)
    return PreparedModel(_hessian(record), c, usual, statistics, None)
