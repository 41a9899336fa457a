"""Handing a reduced problem to the core."""

import numpy as np

from iqp_fast._common.hints import SolutionPath
from iqp_fast._common.linalg import compressed, indicator
from iqp_fast._common.matrices import DenseMatrix, Matrix, few_eigenvalues, sparse_form
from iqp_fast._common.native import core
from iqp_fast._common.records import Iteration
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._input.shared_estimate import current_estimate
from iqp_fast._solve.active_rows import ActiveRows
from iqp_fast._solve.reduction import Reduction
from iqp_fast._solve.sparse_path import SparsePlan

_NO_VALUES, _NO_INDICES = np.empty(0), np.empty(0, dtype=np.intp)
# For a dense G0, each negative eigenvalue costs about what this many variables add to `eigh`.
_VARIABLES_PER_EIGENVALUE = 150


def movable_estimate(reduction: Reduction) -> Matrix:
    """Return the one block that the low-rank path moves."""
    return reduction.G0.part(reduction.split.packing.members) if reduction.split else reduction.G0


def most_negative(G0: Matrix, n: int) -> int:
    if isinstance(G0, DenseMatrix):
        return min(few_eigenvalues(n), n // _VARIABLES_PER_EIGENVALUE)
    return few_eigenvalues(n)


def continued(step: "core.Step", iterations_before: int, seconds_before: float) -> Iteration:
    row = Iteration(*step)
    row.iteration += iterations_before
    row.seconds += seconds_before
    return row


def _native_problem(reduction: Reduction, rows: ActiveRows) -> core.Problem:
    general, fixed = rows.general, reduction.problem.fixed_costs
    return core.Problem(
        reduction.c0,
        reduction.x0,
        reduction.G0_norm,
        reduction.x0_norm,
        general if isinstance(general, np.ndarray) else compressed(general),
        rows.bound_variables,
        rows.bound_signs,
        rows.is_equality,
        _NO_VALUES if fixed is None else indicator(fixed),
    )


def call_core(
    path: SolutionPath,
    G0: Matrix,
    reduction: Reduction,
    rows: ActiveRows,
    settings: core.Settings,
    *,
    uses_convex_loop: bool,
    sparse: SparsePlan | None,
) -> core.DualSolution:
    """Run one path. `G0` is the reduced one, or on the low-rank path its movable block."""
    problem = _native_problem(reduction, rows)
    if path == "low_rank":
        members = reduction.split.packing.members if reduction.split else _NO_INDICES
        limit = most_negative(G0, len(members) or len(reduction.x0))
        return core.solve_low_rank(G0.native(), limit, members, problem, settings)
    if sparse:
        with blas_limited_to(1):  # its idle threads would spin against the core's
            return core.solve_sparse(sparse.native, sparse.error, problem, settings)
    if path == "general":
        dense, shared = G0.dense(), current_estimate.get()
        basis = shared.eigenbasis(dense) if shared and "G0" in shared.arguments else None
        return core.solve_general(dense, basis, problem, settings)
    if path == "blocks":
        packing, entries = reduction.packing, compressed(sparse_form(G0))
        return core.solve_blocks(
            entries, packing.members, packing.starts, problem, settings, uses_convex_loop
        )
    if parameters := reduction.parameters:
        cliques = core.Cliques(parameters.packing.members, parameters.packing.starts)
        return core.solve_parametrized(
            parameters.native(), cliques, parameters.theta0, problem, settings, uses_convex_loop
        )
    return core.solve_fixed(problem, settings)
