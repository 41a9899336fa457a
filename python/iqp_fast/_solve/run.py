"""From a checked problem to a result: reduction, the core, recovery, the check, and advice."""

import time

import numpy as np

from iqp_fast._common.errors import warn
from iqp_fast._common.linalg import Array
from iqp_fast._input.options import Options
from iqp_fast._input.problem import Multiple, Problem
from iqp_fast._solve.active_rows import ActiveRows
from iqp_fast._solve.assembly import (
    CheckedAttempt,
    checked_attempt,
    infeasible_result,
    multiple_result,
)
from iqp_fast._solve.cliques import with_cliques
from iqp_fast._solve.infeasibility import find_proof, may_be_infeasible
from iqp_fast._solve.multiple import AsFixed
from iqp_fast._solve.paths import Runner, require_method_keeps
from iqp_fast._solve.reduction import Reduction
from iqp_fast._solve.result import Result
from iqp_fast._solve.verify.conditions import LARGEST_ENTRY_ERROR

# A failure is put down to the size of x0 from this share of tol in rounding, and this norm.
_NOTABLE_ROUNDING = 0.01
_LARGE_X0 = 1e3
_NOTABLE_ENTRY_ERROR = 1e-5
# Up to this many variables, a search for a proof of infeasibility is quick enough to come first.
_QUICK_PROOF = 20_000


def _best_attempt(runner: Runner, rows: ActiveRows) -> CheckedAttempt:
    answers = []
    for attempt in runner.attempts():
        with np.errstate(all="ignore"):
            answers.append(last := checked_attempt(runner, rows, attempt))
        runner.is_certified = last.result.success
        if runner.is_certified and not _has_inaccurate_entry(last, runner.options.tol):
            return last
    best = min(answers, key=CheckedAttempt.shortfall)
    if not best.result.success:
        best.result.status = answers[-1].result.status
        best.proof_hint = answers[-1].proof_hint
    return best


def _outcome(runner: Runner, rows: ActiveRows) -> CheckedAttempt | Result:
    """Return the best attempt, or the Result of a proof of infeasibility."""
    reduction = runner.reduction
    if not may_be_infeasible(reduction):
        return _best_attempt(runner, rows)

    def searched(hint: Array | None = None) -> Result | None:
        return infeasible_result(
            runner, rows, find_proof(reduction, rows, runner.seconds_left(), hint)
        )

    searches_first = len(reduction.x0) <= _QUICK_PROOF
    if searches_first and (result := searched()):
        return result
    best = _best_attempt(runner, rows)
    if best.result.status in ("solved", "stopped", "time_limit"):
        return best
    if searches_first and best.proof_hint is None:
        return best
    return searched(best.proof_hint) or best


def _runner(problem: Problem, options: Options, started: float) -> tuple[Runner, ActiveRows]:
    # Overflow ends in an error or a status of its own, so NumPy need not warn of it as well.
    with np.errstate(all="ignore"):
        reduction = Reduction(problem := with_cliques(problem))
        rows = ActiveRows(problem)
    core_rows = ActiveRows(problem, unit_length=False) if options.method == "paper" else rows
    return Runner(reduction, core_rows, options, started), rows


def run(problem: Problem, options: Options, started: float) -> Result:
    is_multiple = isinstance(problem.structure, Multiple)
    require_method_keeps(problem, options.method)
    # A multiple is first left free, and is held at zero or above only if it comes out negative.
    for is_at_zero in False, True:
        fixed = AsFixed(problem, is_at_zero=is_at_zero) if is_multiple else None
        runner, rows = _runner(fixed.problem if fixed else problem, options, started)
        input_seconds = time.perf_counter() - started
        outcome = _outcome(runner, rows)
        result = outcome.result if isinstance(outcome, CheckedAttempt) else outcome
        if not (fixed and result.success and fixed.coefficient(result.u) < 0):
            break
    result = multiple_result(problem, fixed, result) if fixed else result
    stages = {
        "input": input_seconds,
        "setup": runner.setup_seconds,
        "newton": runner.newton_seconds,
    }
    total = time.perf_counter() - started
    result.timings = stages | {"recovery": total - sum(stages.values()), "total": total}
    if options.verbose:
        print(result, flush=True)
    if not isinstance(outcome, CheckedAttempt):
        warn(f"not solved ({result.status}): {result.message}")
    elif not result.success:
        _warn_unsolved(outcome, runner.reduction)
    elif _has_inaccurate_entry(outcome, options.tol):
        warn(f"solved, but {_entry_advice(outcome)}")
    return result


def _has_inaccurate_entry(answer: CheckedAttempt, tol: float) -> bool:
    return answer.conditions.entry_error > max(_NOTABLE_ENTRY_ERROR, 1e3 * tol)


def _entry_advice(answer: CheckedAttempt) -> str:
    name = answer.result.internal.problem.labels.name("x", answer.conditions.worst_entry)
    return (
        f"variable {name} is badly scaled: its relative stationarity residual is "
        f"{answer.conditions.entry_error:.0e}; pass a scale= that evens out the entries of c0 and "
        f"G0, or state a heavy penalty as a constraint"
    )


def _warn_unsolved(answer: CheckedAttempt, reduction: Reduction) -> None:
    result, conditions, residuals = answer.result, answer.conditions, answer.result.residuals
    message = (
        f"not solved ({result.status}): {result.message}. The best iterate has the residual "
        f"{residuals.error:.1e}, and tol is {residuals.tol:.1e}"
    )
    if conditions.rounding > _NOTABLE_ROUNDING * residuals.tol and reduction.x0_norm > _LARGE_X0:
        message += (
            f". After scale and weights x0 has the norm {reduction.x0_norm:.1e}, at which rounding "
            f"swamps c + G @ x0; pass the variables' typical size as scale=, or lower weight_c"
        )
    elif (
        LARGEST_ENTRY_ERROR < conditions.entry_error < np.inf
        and conditions.normwise <= residuals.tol
    ):
        message += f". The norms meet tol, but {_entry_advice(answer)}"
    elif result.status in ("stalled", "max_iter") and may_be_infeasible(reduction):
        message += (
            ". The fixed entries may leave almost no model for which x0 is optimal; fix fewer"
        )
    warn(message)
