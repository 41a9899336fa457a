"""From an attempt, or a proof of infeasibility, to a Result with its own certificate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse

from iqp_fast._common.lazy import LazyMatrix
from iqp_fast._common.linalg import Array, norm
from iqp_fast._common.records import Certificate
from iqp_fast._input.problem import BOUNDS, Problem
from iqp_fast._solve.active_rows import ActiveRows
from iqp_fast._solve.infeasibility import Proof
from iqp_fast._solve.multiple import AsFixed, multiple_of
from iqp_fast._solve.paths import Attempt, Runner
from iqp_fast._solve.record import SolveRecord
from iqp_fast._solve.recovery import recover_matrix
from iqp_fast._solve.result import Result
from iqp_fast._solve.verify.conditions import NEGLIGIBLE_ENTRY_ERROR, Conditions, ReportedSolution
from iqp_fast._solve.verify.structured import proof_residuals, structure_residual

# The core's bound on the projection error leaves out rounding, which verify() would see.
_PROJECTION_ROUNDING = 1e-14
# The relative rounding error of a G that comes from an eigendecomposition.
_EIGEN_ROUNDING = 1e-16
# A generous bound on the error of a dense G, relative to the matrices' size.
_FORMING_ROUNDING = 1e-14
_LEAST_DEFERRED_ORDER = 100


@dataclass(eq=False, slots=True)
class CheckedAttempt:
    result: Result
    conditions: Conditions
    proof_hint: Array | None

    def shortfall(self) -> tuple[bool, float]:
        if self.result.success:
            return False, self.conditions.entry_error
        return True, self.result.residuals.error


def _labelled_result(
    record: SolveRecord, z: Array, multipliers: dict[str, Array], **report: Any
) -> Result:
    """Label the answer, and split the blocks' signed multipliers into the public ones."""
    problem, labels = record.problem, record.problem.labels
    for field, name in (("u", "A"), ("u_eq", "A_eq"), ("u_constraints", "constraints")):
        report[field] = (
            labels.vector(name, multipliers[name]) if name in multipliers else np.empty(0)
        )
    on_bounds = multipliers[BOUNDS] if BOUNDS in multipliers else np.zeros(len(z))
    u_lb = np.maximum(on_bounds, 0)
    return Result(
        c=labels.vector("x", problem.c0 - z),
        z=labels.vector("x", z),
        u_lb=labels.vector("x", u_lb),
        u_ub=labels.vector("x", u_lb - on_bounds),
        timings={},
        internal=record,
        **report,
    )


def checked_attempt(runner: Runner, rows: ActiveRows, attempt: Attempt) -> CheckedAttempt:
    """Recover and check an attempt's answer.

    G is left unformed only where the rounding in forming it could not change the verdict.
    """
    if attempt.path == "general" and len(runner.reduction.x0) >= _LEAST_DEFERRED_ORDER:
        answer = _checked_attempt(runner, rows, attempt, defers=True)
        rounding = _FORMING_ROUNDING * answer.conditions.sensitivity
        if (
            answer.result.residuals.error + rounding <= runner.options.tol
            and answer.conditions.entry_error <= NEGLIGIBLE_ENTRY_ERROR
        ):
            return answer
    return _checked_attempt(runner, rows, attempt, defers=False)


def _is_projection_enough(conditions: Conditions, error: float, tol: float) -> bool:
    """Say if an error relative to Bz is also small beside G, which may be far smaller."""
    return error * conditions.matrix_scale <= tol * conditions.cone_scales(0)[0]


def _checked_attempt(
    runner: Runner, rows: ActiveRows, attempt: Attempt, *, defers: bool
) -> CheckedAttempt:
    reduction, solution, tol = runner.reduction, attempt.solution, runner.options.tol
    problem = reduction.problem
    if solution is None:
        reduced_dual, row_duals = np.zeros_like(problem.x0), np.zeros(len(rows.is_equality))
    else:
        reduced_dual, row_duals = solution.z, solution.multipliers
    z = dual = reduction.user_gradient(reduced_dual)
    if problem.fixed_costs is not None:
        z = np.where(problem.fixed_costs, 0, dual)
    multipliers = runner.rows.scatter(row_duals / reduction.gain)
    recovered = recover_matrix(reduction, solution, tol, defers=defers)
    G_x0 = recovered.times_x0(reduction)
    is_projected = attempt.path in ("general", "blocks") and not attempt.uses_convex_loop
    G_error = attempt.projection_error + _EIGEN_ROUNDING * is_projected
    projection = 2 * attempt.projection_error + _PROJECTION_ROUNDING
    if attempt.path == "sparse" and solution is not None:
        # The rule's error is in each eigenvalue, and G·x0 shows what it does to the balance.
        G_error, projection = (
            0.0,
            math.sqrt(len(z)) * attempt.projection_error + _PROJECTION_ROUNDING,
        )
    G: Any = recovered.G
    is_sparse = bool(issparse(G))
    reported = ReportedSolution(
        problem.c0 - z, z, dual, G_x0, multipliers, G_error, attempt.path == "general", is_sparse
    )
    conditions = Conditions(reduction, rows, reported, tol)
    if attempt.path == "fixed" and solution is not None:
        projection = 0.0
    elif is_sparse and not (is_projected and _is_projection_enough(conditions, projection, tol)):
        Y = recovered.cone_multiplier
        projection = structure_residual(reduction, conditions, G, reduced_dual, Y)
    residuals = Certificate(conditions.stationarity, conditions.complementarity, projection, tol)
    failure = "stalled" if attempt.status in ("solved", "infeasible") else attempt.status
    record = SolveRecord(
        problem,
        LazyMatrix(G, problem.labels),
        G_error,
        None if z is dual else dual,
        recovered.cone_multiplier,
    )
    result = _labelled_result(
        record,
        z,
        multipliers,
        status="solved" if residuals else failure,
        path=attempt.path,
        objective=reduction.objective(recovered.change, norm(reduction.reduced_gradient(z))),
        residuals=residuals,
        history=runner.history,
        coefficients=recovered.coefficients,
    )
    return CheckedAttempt(result, conditions, getattr(solution, "last_cone_multiplier", None))


def multiple_result(problem: Problem, fixed: AsFixed, found: Result) -> Result:
    """Return the result for a multiple of a factor model, from that of its form with a fixed G."""
    z, u_lb, u_ub = (np.asarray(it)[:-1] for it in (found.z, found.u_lb, found.u_ub))
    signed = {
        "A": found.u[:-1],
        "A_eq": found.u_eq,
        "constraints": found.u_constraints,
        BOUNDS: u_lb - u_ub,
    }
    is_feasible, dual = found.move is None, found.internal.dual
    coefficients = np.array([max(fixed.coefficient(found.u), 0)]) if is_feasible else None
    G = LazyMatrix(multiple_of(problem, coefficients), problem.labels)
    return _labelled_result(
        SolveRecord(problem, G, 0.0, None if dual is None else dual[:-1]),
        z,
        {block.name: signed[block.name] for block in problem.blocks},
        path="parameters",
        objective=found.objective + fixed.left_out,
        coefficients=coefficients,
        move=None if is_feasible else problem.labels.vector("x", np.asarray(found.move)[:-1]),
        **{name: getattr(found, name) for name in ("status", "residuals", "history")},
    )


def infeasible_result(runner: Runner, rows: ActiveRows, proof: Proof | None) -> Result | None:
    """Return an infeasible result, if the proof holds. Its G and c are the estimates."""
    reduction, problem = runner.reduction, runner.reduction.problem
    if proof is None:
        return None
    move = -proof.direction * (1 if problem.scale is None else problem.scale)
    size = float(np.abs(move).max()) or 1.0
    Y = None if proof.cone_multiplier is None else proof.cone_multiplier / size
    residuals = proof_residuals(
        reduction, rows, Proof(proof.direction / size, Y), runner.options.tol
    )
    if not 2 * residuals.error <= residuals.tol:
        return None
    attempt = runner.not_started(runner.first_path())
    G = LazyMatrix(recover_matrix(reduction, None, residuals.tol).G, problem.labels)
    return _labelled_result(
        SolveRecord(problem, G, G_error=0.0, cone_multiplier=Y),
        np.zeros_like(move),
        rows.scatter(np.zeros(len(rows.is_equality))),
        status="infeasible",
        path=attempt.path,
        objective=math.inf,
        residuals=residuals,
        history=runner.history,
        move=problem.labels.vector("x", move / size + 0.0),
    )
