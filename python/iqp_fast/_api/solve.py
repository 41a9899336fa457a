"""The main call: arguments → checked problem → reduction → core → recovery → result."""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from iqp_fast._api.result import Result, make_result
from iqp_fast._base.answer import multiply
from iqp_fast._base.errors import TooLargeError, warn
from iqp_fast._base.hints import (
    BoundsLike,
    Limits,
    LimitsLike,
    MatrixLike,
    Method,
    Selection,
    VectorLike,
)
from iqp_fast._base.linalg import norm
from iqp_fast._base.problem import Problem
from iqp_fast._base.records import Certificate, Iteration
from iqp_fast._input.arguments import Arguments
from iqp_fast._input.checking import checked_problem
from iqp_fast._input.factor_model import FactorModel
from iqp_fast._input.options import Options, checked_options
from iqp_fast._solver.paths import Attempt, Runner
from iqp_fast._solver.recovery import recover_matrix
from iqp_fast._solver.reduction import Reduction
from iqp_fast._solver.rows import ActiveRows
from iqp_fast._verify.conditions import LARGEST_ENTRY_ERROR, Claim, Conditions

# The core's bound on the projection error leaves out rounding, which verify() would see.
_PROJECTION_ROUNDING = 1e-14
# When a failure is put down to the size of x0.
_NOTABLE_ROUNDING = 0.01
_LARGE_X0 = 1e3
_DOUBTFUL_ENTRY_ERROR = 1e-5
# Of G, where it comes from an eigendecomposition.
_EIGEN_ROUNDING = 1e-16


def solve(
    G0: MatrixLike | FactorModel | None,
    c0: VectorLike,
    x0: VectorLike,
    A: MatrixLike | None = None,
    b: LimitsLike | None = None,
    *,
    A_eq: MatrixLike | None = None,
    b_eq: VectorLike | None = None,
    lb: LimitsLike | None = None,
    ub: LimitsLike | None = None,
    constraints: Limits | Sequence[Limits] | None = None,
    bounds: BoundsLike | None = None,
    weight_G: float = 1.0,
    weight_c: float = 1.0,
    scale: VectorLike | None = None,
    min_eigenvalue: float = 0.0,
    fix_G: bool = False,
    tol: float = 1e-9,
    active_tol: float = 1e-7,
    x0_tol: VectorLike | None = None,
    x0_fill: float | None = None,
    active: Mapping[str, Selection] | Selection | None = None,
    max_iter: int = 200,
    time_limit: float | None = None,
    method: Method = "auto",
    start: float = 0.0,
    verbose: bool = False,
    callback: Callable[[Iteration], object] | None = None,
) -> Result:
    """Find the (G, c) nearest to (G0, c0), G positive semidefinite, for which x0 solves

        minimise ½xᵀGx + cᵀx   subject to   A x ≥ b,  A_eq x = b_eq,  lb ≤ x ≤ ub.

    The distance is ½·weight_G·‖S(G − G0)S‖² + ½·weight_c·‖S(c − c0)‖², with S = diag(scale).
    The arguments are never modified, and labelled ones are aligned by label.

    Args:
        G0: Symmetric n×n estimate: dense, SciPy sparse or a FactorModel. None fixes G at zero,
            which is the inverse linear program.
        c0: Estimate of c; one number stands for every entry.
        x0: The decision that was taken. It must be feasible.
        A, b: Inequalities A x ≥ b; mind the sign. Dense or sparse.
        A_eq, b_eq: Equalities.
        lb, ub: Bounds, as vectors or scalars. Infinity, or 1e20 and beyond, means none.
        constraints: A scipy.optimize.LinearConstraint or a list of them, besides A and A_eq.
        bounds: In place of lb and ub: (low, high) pairs, with None for no limit, or a
            scipy.optimize.Bounds.
        weight_G, weight_c: How much each estimate is trusted.
        scale: A positive factor for each variable, such as its typical size.
        min_eigenvalue: A floor on the eigenvalues of G. Above zero, x0 is the only optimum.
        fix_G: Move only c. G0 must be positive semidefinite.
        tol: Largest relative residual of the optimality conditions that counts as success.
        active_tol: A row a is active when its slack is at most
            active_tol·(|a|·|x0| + max|a∘scale|).
        x0_tol: How far each entry of x0 may be from its true value, in its own units: 0.005 for
            whole percent, 0 for exact. It replaces active_tol.
        x0_fill: The value of variables that a labelled x0 leaves out, such as 0 for holdings.
        active: The active set stated outright: a dict like Result.active, of positions, labels
            or masks; or just the rows of A. Keys left out are found with active_tol.
        max_iter: Most Newton iterations.
        time_limit: Seconds after which to stop. No long step starts that would overrun it.
        method: "auto", or "general" or "low_rank" to force a path, or "paper" for Algorithm 3.1
            of Xiao and Zhang (2009) as printed.
        start: With method="paper", the value of every entry of the first z and λ.
        verbose: Print each iteration.
        callback: Gets an Iteration at the start and after each step; returning True stops.

    Returns:
        A Result. If it is not a success it holds the best iterate, and an IqpWarning is issued.

    Raises:
        IqpError: For input that cannot be used, with the subclasses InfeasibleError and
            TooLargeError.
    """
    started = time.perf_counter()
    options = checked_options(
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        method=method,
        start=start,
        verbose=verbose,
        callback=callback,
    )
    given = Arguments(
        G0=G0,
        c0=c0,
        x0=x0,
        A=A,
        b=b,
        A_eq=A_eq,
        b_eq=b_eq,
        lb=lb,
        ub=ub,
        constraints=constraints,
        bounds=bounds,
        weight_G=weight_G,
        weight_c=weight_c,
        scale=scale,
        min_eigenvalue=min_eigenvalue,
        fix_G=fix_G,
        active_tol=active_tol,
        x0_tol=x0_tol,
        x0_fill=x0_fill,
        active=active,
    )
    try:
        return _solve(checked_problem(given), options, started)
    except MemoryError as error:
        raise TooLargeError(
            "the solve ran out of memory; a positive semidefinite G0, sparse or a FactorModel, "
            "with sparse constraints needs no dense matrix"
        ) from error


def _solve(problem: Problem, options: Options, started: float) -> Result:
    # Overflow ends in an error or a status of its own, so NumPy need not warn of it as well.
    with np.errstate(all="ignore"):
        reduction = Reduction(problem)
        rows = ActiveRows(problem)
    core_rows = ActiveRows(problem, unit_length=False) if options.method == "paper" else rows
    runner = Runner(reduction, core_rows, options, started)
    input_seconds = time.perf_counter() - started

    answers = []
    for attempt in runner.attempts():
        with np.errstate(all="ignore"):
            answers.append(_certified(runner, rows, attempt))
        result, conditions = answers[-1]
        runner.is_certified = result.success
        if result.success and conditions.entry_error <= max(_DOUBTFUL_ENTRY_ERROR, options.tol):
            break
    result, conditions = min(answers, key=_shortfall)
    if not result.success:
        result.status = answers[-1][0].status
    total = time.perf_counter() - started
    result.timings.update(
        input=input_seconds,
        setup=runner.setup_seconds,
        newton=runner.newton_seconds,
        recovery=total - input_seconds - runner.setup_seconds - runner.newton_seconds,
        total=total,
    )

    if options.verbose:
        print(result, flush=True)
    if not result.success:
        _warn_unsolved(result, reduction, conditions)
    elif conditions.entry_error > max(_DOUBTFUL_ENTRY_ERROR, 1e3 * options.tol):
        warn(f"solved, but {_entry_advice(result, conditions)}")
    return result


def _shortfall(answer: tuple[Result, Conditions]) -> tuple[bool, float]:
    result, conditions = answer
    return not result.success, conditions.entry_error if result.success else result.residuals.error


def _entry_advice(result: Result, conditions: Conditions) -> str:
    return (
        f"variable {result._problem.labels.name('x', conditions.worst_entry)} is so light beside the "
        f"others that its own terms balance only to {conditions.entry_error:.0e}; pass a scale= that "
        f"evens out the entries of c0 and G0, or state a heavy penalty as a constraint"
    )


def _warn_unsolved(result: Result, reduction: Reduction, conditions: Conditions) -> None:
    residuals = result.residuals
    message = (
        f"not solved ({result.status}): {result.message}. The best iterate has the residual "
        f"{residuals.error:.1e}, and tol is {residuals.tol:.1e}"
    )
    if conditions.rounding > _NOTABLE_ROUNDING * residuals.tol and reduction.x0_norm > _LARGE_X0:
        message += (
            f". After scale and weights x0 has the norm {reduction.x0_norm:.1e}, at which rounding "
            f"swamps c + G @ x0; pass the variables' typical size as scale=, or lower weight_c"
        )
    elif conditions.entry_error > LARGEST_ENTRY_ERROR and conditions.normwise <= residuals.tol:
        message += f". The norms meet tol, but {_entry_advice(result, conditions)}"
    warn(message)


def _certified(runner: Runner, rows: ActiveRows, attempt: Attempt) -> tuple[Result, Conditions]:
    """Recover the answer, and judge it by the numbers that the user gets."""
    reduction, solution = runner.reduction, attempt.solution
    problem = reduction.problem
    if solution is None:
        dual, forces = np.zeros_like(problem.x0), np.zeros(len(rows.is_equality))
    else:
        dual, forces = solution.z, solution.multipliers
    z = reduction.user_force(dual)
    c = problem.c0 - z
    multipliers = runner.rows.scatter(forces / reduction.gain)
    recovered = recover_matrix(reduction, solution)
    G_x0 = multiply(problem.G0, recovered.G, problem.x0)
    G_error = attempt.projection_error + _EIGEN_ROUNDING * (attempt.path == "general")
    claim = Claim(c, z, G_x0, multipliers, G_error, attempt.path == "general")
    conditions = Conditions(reduction, rows, claim, runner.options.tol)
    residuals = Certificate(
        conditions.stationarity,
        conditions.complementarity,
        0.0
        if problem.fix_G and solution is not None
        else 2 * attempt.projection_error + _PROJECTION_ROUNDING,
        runner.options.tol,
    )
    failure = "stalled" if attempt.status == "solved" else attempt.status
    result = make_result(
        problem,
        c,
        z,
        multipliers,
        recovered.G,
        status="solved" if residuals else failure,
        path=attempt.path,
        objective=reduction.objective(recovered.change, norm(dual)),
        residuals=residuals,
        history=runner.history,
        timings={},
        _G_error=G_error,
    )
    return result, conditions
