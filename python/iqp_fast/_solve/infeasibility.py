"""Looking for a proof that no allowed model makes x0 optimal.

A proof is a d with Ad ≤ 0 that is zero where c moves, and has gᵀd > 0 for the gradient g of every
allowed model. Then −d is a feasible move that they all prefer. For blocks, Bd must be semidefinite,
so d is a multiple of x0 on each, and the search is a linear program.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Mask, Sparse, indicator, norm
from iqp_fast._common.on_demand import imported
from iqp_fast._input.problem import Pattern
from iqp_fast._solve.active_rows import ActiveRows
from iqp_fast._solve.reduction import Reduction
from iqp_fast._structure.parameters import Parameters

_LP_TOLERANCE = 1e-10  # the tightest that HiGHS takes
_LEAST_SECONDS = 0.1  # so that a small proof is found even at the time limit


@dataclass(eq=False)
class Proof:
    """A proof of infeasibility, in the reduced variables."""

    direction: Array
    cone_multiplier: Array | None = None  # for parameters: a packed Y ⪰ 0 that stands in for Bd


def _best(
    gains: Array, lower: Array, row_values: Any, is_equality: Mask, equations: Any, seconds: float
) -> Array | None:
    """Maximise gainsᵀw over lower ≤ w ≤ 1 and the rows. Return None unless that is positive."""
    linprog = imported("scipy.optimize").linprog  # slow to import, and most solves do not need it

    if not gains.any():
        return None
    row_values = scipy.sparse.csr_array(row_values)
    A_ub, A_eq = row_values[np.flatnonzero(~is_equality)], row_values[np.flatnonzero(is_equality)]
    A_eq = A_eq if equations is None else scipy.sparse.vstack([A_eq, equations])
    bounds: Any = np.column_stack([lower, np.ones_like(lower)])
    options: Any = {
        "time_limit": max(seconds, _LEAST_SECONDS),
        "primal_feasibility_tolerance": _LP_TOLERANCE,
        "dual_feasibility_tolerance": _LP_TOLERANCE,
    }
    found = linprog(
        -gains / np.abs(gains).max(),
        A_ub,
        np.zeros(A_ub.shape[0]),
        A_eq,
        np.zeros(A_eq.shape[0]),
        bounds,
        options=options,
    )
    return np.asarray(found.x) if found.status == 0 and (found.fun or 0) < 0 else None


def _selector(chosen: Mask) -> Sparse:
    return scipy.sparse.csr_array(
        scipy.sparse.eye_array(len(chosen), format="csc")[:, np.flatnonzero(chosen)]
    )


def _block_proof(
    reduction: Reduction, rows: ActiveRows, fixed: Mask, seconds: float
) -> Proof | None:
    packing, x = reduction.packing, reduction.x0
    lengths = np.sqrt(packing.sums(x * x))
    usable = (lengths > 0) & (packing.sums(indicator((x != 0) & ~fixed)) == 0)
    members = np.flatnonzero(packing.by_variable(usable))
    along = (
        x[members] / packing.by_variable(lengths)[members],
        (members, packing.by_variable(np.cumsum(usable) - 1)[members]),
    )
    unbound = _selector(fixed & (packing.by_variable(lengths) == 0))
    span = scipy.sparse.csr_array(
        scipy.sparse.hstack(
            [scipy.sparse.csr_array(along, shape=(len(x), int(usable.sum()))), unbound]
        )
    )
    lower = np.r_[np.zeros(usable.sum()), -np.ones(unbound.shape[1])]
    weights = _best(
        span.T @ reduction.c0, lower, rows.as_sparse() @ span, rows.is_equality, None, seconds
    )
    return None if weights is None else Proof(span @ weights)


def _semidefinite_shapes(parameters: Parameters, x: Array, hint: Array | None) -> Sparse:
    """Return packed matrices, one to a column, whose sums with positive weights are tried as Y.

    They are the diagonal, x·xᵀ on each block, and with a hint that and all (eᵢ ± eⱼ)(eᵢ ± eⱼ)ᵀ,
    which make up for its errors.
    """
    packing = parameters.packing
    i, j = packing.coordinates()
    entries, blocks = np.arange(packing.size), packing.codes[i]
    parts: list[Any] = [_selector(i == j), scipy.sparse.csr_array((x[i] * x[j], (entries, blocks)))]
    if hint is not None and np.isfinite(hint).all():
        parts.append(scipy.sparse.csr_array((hint / (norm(hint) or 1), (entries, blocks))))
        used = np.unique(parameters.basis.indices)
        i, j = i[used][i[used] < j[used]], j[used][i[used] < j[used]]
        places = np.concatenate([packing.index(*pair) for pair in ((i, i), (j, j), (i, j), (j, i))])
        for sign in (1.0, -1.0):
            values = np.repeat([1, 1, sign, sign], len(i)), (places, np.tile(np.arange(len(i)), 4))
            parts.append(scipy.sparse.csr_array(values, shape=(packing.size, len(i))))
    return scipy.sparse.csr_array(scipy.sparse.hstack(parts))


def _parameter_proof(
    reduction: Reduction,
    parameters: Parameters,
    rows: ActiveRows,
    fixed: Mask,
    seconds: float,
    hint: Array | None,
) -> Proof | None:
    packing, x, n, s = parameters.packing, reduction.x0, len(fixed), reduction.x0_norm or 1
    i, j = packing.coordinates()
    entries, shapes = np.arange(packing.size), s * _semidefinite_shapes(parameters, x / s, hint)
    span = _selector(fixed)
    outer = scipy.sparse.csr_array((x[j], (entries, i)), shape=(packing.size, n)) @ span
    equations = parameters.basis @ scipy.sparse.hstack([outer, -shapes]) / s
    gains = np.r_[span.T @ reduction.c0, -(shapes.T @ parameters.above_floor(parameters.offset))]
    row_values = scipy.sparse.hstack(
        [rows.as_sparse() @ span, scipy.sparse.csr_array((len(rows.is_equality), shapes.shape[1]))]
    )
    count = span.shape[1]
    weights = _best(
        gains,
        np.r_[-np.ones(count), np.zeros(shapes.shape[1])],
        row_values,
        rows.is_equality,
        equations,
        seconds,
    )
    if weights is None:
        return None
    return Proof(np.asarray(span @ weights[:count]), np.asarray(shapes @ weights[count:]))


def may_be_infeasible(reduction: Reduction) -> bool:
    parameters, problem = reduction.parameters, reduction.problem
    if problem.fixed_costs is not None:
        return True
    if parameters is None or (
        isinstance(problem.structure, Pattern) and problem.fixed_variables is None
    ):
        return False
    return bool(parameters.above_floor(parameters.offset).any())


def find_proof(
    reduction: Reduction, rows: ActiveRows, seconds: float, hint: Array | None
) -> Proof | None:
    """Search for a proof. `hint` is the cone multiplier of a failed attempt on parameters."""
    fixed = reduction.problem.fixed_costs
    fixed = np.zeros(len(reduction.x0), dtype=bool) if fixed is None else fixed
    if reduction.parameters is None:
        return _block_proof(reduction, rows, fixed, seconds)
    return _parameter_proof(reduction, reduction.parameters, rows, fixed, seconds, hint)
