"""Choosing the cone term, and running the core with it."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, TooLargeError, warn
from iqp_fast._common.hints import SolutionPath, Status
from iqp_fast._common.matrices import DenseMatrix, Matrix, SparseMatrix
from iqp_fast._common.native import core
from iqp_fast._common.records import Iteration
from iqp_fast._input.options import Options
from iqp_fast._input.problem import Problem
from iqp_fast._input.shared_estimate import current_estimate
from iqp_fast._solve import durations
from iqp_fast._solve.active_rows import ActiveRows
from iqp_fast._solve.cliques import too_large_cliques
from iqp_fast._solve.core_calls import call_core, continued, most_negative, movable_estimate
from iqp_fast._solve.reduction import Reduction
from iqp_fast._solve.sparse_path import LARGEST_GENERAL_ORDER, SparsePlan
from iqp_fast._structure.definiteness import require_semidefinite

# Where the general path is quick, a struggling low-rank solve hands over early.
_QUICK_GENERAL_ORDER = 3000
_LOW_RANK_PATIENCE, _STRUCTURED_PATIENCE = 75, 40
# The blocks path leaves the convex loop _CONVEX_ITERATIONS steps where that loop is quick.
_QUICK_PARAMETERS, _MOST_CONVEX_PARAMETERS, _CONVEX_ITERATIONS = 500, 2000, 110
_VECTORS_OF_LOW_RANK_PATH = 70
_ROUNDING = 1e-15
# Seconds by which time_limit may be passed, and for which a fallback may run unannounced.
_TOLERABLE_OVERRUN, _LONG_FALLBACK = 0.25, 5

_HEADER = "iter      merit    epsilon     step  cgs   residual   seconds"


def _may_be_sparse(problem: Problem) -> bool:
    is_free = problem.structure is None and problem.fixed_variables is None and not problem.fix_G
    return is_free and isinstance(problem.G0, SparseMatrix)


def require_method_keeps(problem: Problem, method: str) -> None:
    has_fixed = problem.fixed_variables is not None or problem.fixed_costs is not None
    if method != "auto" and (problem.structure is not None or (method == "paper" and has_fixed)):
        cause = "fixed entries" if problem.structure is None else "a structure"
        raise IqpError(f"method={method!r} cannot keep {cause}; use 'auto'")
    if method == "sparse" and not _may_be_sparse(problem):
        raise IqpError("method='sparse' needs a sparse G0, none of it fixed; use 'auto'")


@dataclass(eq=False)
class Attempt:
    path: SolutionPath
    solution: core.DualSolution | None  # None when there was no time to begin
    status: Status
    projection_error: float
    uses_convex_loop: bool = False


@dataclass(eq=False)
class Runner:
    """Runs one path after another on a shared budget of iterations and time."""

    reduction: Reduction
    rows: ActiveRows
    options: Options
    started: float
    history: list[Iteration] = field(default_factory=list)
    setup_seconds: float = 0.0
    newton_seconds: float = 0.0
    is_certified: bool = False  # an attempt has met tol, and the next would only add digits

    def __post_init__(self) -> None:
        problem = self.reduction.problem
        self._is_unrestricted = not self.reduction.is_structured and problem.fixed_costs is None

    def first_path(self) -> SolutionPath:
        """Return the path to try first. Others may follow the low-rank one."""
        if self.reduction.parameters:
            return "parameters"
        if self.reduction.problem.structure is not None:
            return "blocks"
        return "fixed" if self.reduction.problem.fix_G else "low_rank"

    def seconds_left(self) -> float:
        return self.options.time_limit - (time.perf_counter() - self.started)

    def _structured(self, path: SolutionPath) -> Iterator[Attempt]:
        orders = self.reduction.packing.orders
        largest = int(orders.max(initial=0))
        if largest > LARGEST_GENERAL_ORDER:
            raise TooLargeError(
                f"structure has a block of {largest} variables, and the limit is "
                f"{LARGEST_GENERAL_ORDER}; use smaller groups"
            )
        needed = (
            8 * self.reduction.packing.size
            + 400 * orders[orders > 1].sum()
            + _VECTORS_OF_LOW_RANK_PATH * orders.sum()
        )
        memory.require(
            needed, f"a G with blocks of up to {largest} variables", "use smaller groups"
        )
        work = round(float((orders.astype(float) ** 3).sum()) ** (1 / 3))
        if not self._has_time_for(durations.general_path_seconds(work, 0)):
            yield self.not_started(path)
            return
        budget, count = self._iterations_left(), (orders * (orders + 1) // 2)[orders > 1].sum()
        if path == "blocks" and count <= _QUICK_PARAMETERS and orders.sum() <= _QUICK_GENERAL_ORDER:
            budget = max(budget - _CONVEX_ITERATIONS, min(budget, _STRUCTURED_PATIENCE))
        yield (attempt := self._run(path, self.reduction.G0, budget))
        # The parameters path goes on to the convex loop by itself, where it sees a need.
        has_more = count <= _MOST_CONVEX_PARAMETERS if path == "blocks" else len(self.history) <= 2
        if has_more and self._may_go_on(attempt):
            yield self._run(path, self.reduction.G0, self._iterations_left(), uses_convex_loop=True)

    def _may_go_on(self, attempt: Attempt) -> bool:
        has_ended = attempt.status in ("time_limit", "stopped", "infeasible")
        return not has_ended and self._iterations_left() > 0

    def attempts(self) -> Iterator[Attempt]:
        """Yield an attempt on each path worth trying, until the caller has a certificate."""
        method = self.options.method
        if (path := self.first_path()) == "fixed":
            yield self._fixed()
            return
        if path != "low_rank":
            try:
                yield from self._structured(path)
            except core.UnsuitableEstimate:
                raise too_large_cliques(self.reduction.problem) from None
            return
        cause = ""
        if method == "low_rank" or (method == "auto" and not self._is_decomposed()):
            try:
                attempt = self._low_rank()
            except core.UnsuitableEstimate as error:
                cause = self._explain(str(error))
                if method == "low_rank":
                    raise IqpError(
                        f"{cause}, so method='low_rank' cannot run; use 'auto'"
                    ) from None
            else:
                yield attempt
                if method == "low_rank" or not self._may_go_on(attempt):
                    return
        if plan := self._sparse_plan(cause):
            has_time = self._has_time_for(durations.seconds_for(plan.setup_flops))
            G0, budget = self.reduction.G0, self._iterations_left()
            attempt = (
                self._run("sparse", G0, budget, sparse=plan)
                if has_time
                else self.not_started("sparse")
            )
            yield attempt
            if method == "sparse" or not self._may_go_on(attempt):
                return
        if self.history and not self._may_fall_back():
            return
        self._require_general(cause)
        if not self._is_unrestricted:
            yield from self._structured("blocks")
        elif self.options.time_limit == math.inf or self._has_time_for(self._general_seconds()):
            yield self._run("general", self.reduction.G0, self._iterations_left())
        else:
            yield self.not_started("general")

    def _sparse_plan(self, cause: str) -> SparsePlan | None:
        """Return the sparse path's plan, if that path is asked for or is the cheapest left."""
        method, n = self.options.method, len(self.reduction.x0)
        if not (_may_be_sparse(self.reduction.problem) and method in ("auto", "sparse")):
            return None
        plan = SparsePlan(self.reduction, self.options.tol)
        has_rival = method == "auto" and self._general_fits()
        if has_rival and plan.flops > durations.general_path_flops(n, len(self.rows.is_equality)):
            return None
        try:
            plan.require_memory(f"{cause}, and " if cause else "")
        except TooLargeError:
            if has_rival or self.history:
                return None
            raise
        return plan

    def _is_decomposed(self) -> bool:
        shared, G0 = current_estimate.get(), self.reduction.G0
        if not (shared and self._is_unrestricted and isinstance(G0, DenseMatrix)):
            return False
        return shared.has_eigenbasis(G0.values)

    def _general_seconds(self) -> float:
        return durations.general_path_seconds(len(self.reduction.x0), len(self.rows.is_equality))

    def _has_time_for(self, seconds: float) -> bool:
        if isinstance(general := self.rows.general, np.ndarray):
            seconds += durations.dense_rows_seconds(*general.shape)
        return seconds <= max(self.seconds_left(), _TOLERABLE_OVERRUN)

    def _may_fall_back(self) -> bool:
        seconds = self._general_seconds()
        if not (self._general_fits() and self._has_time_for(seconds)):
            return False
        if seconds > _LONG_FALLBACK:
            if self.is_certified:
                return False
            warn(
                f"a quicker path did not certify its answer, so the general path has begun, "
                f"with about {seconds:.0f} s that cannot be interrupted; method='low_rank' or "
                f"time_limit prevents that"
            )
        return True

    def not_started(self, path: SolutionPath) -> Attempt:
        if not self.history:
            elapsed = time.perf_counter() - self.started
            self.history.append(Iteration(0, math.inf, 1.0, 0.0, 0, 0, math.inf, elapsed))
        return Attempt(path, None, "time_limit", math.inf)

    def _explain(self, cause: str) -> str:
        if self.reduction.problem.min_eigenvalue:
            return cause.replace("G0", "G0 - min_eigenvalue * I")
        return cause

    def _iterations_left(self) -> int:
        return self.options.max_iter - (self.history[-1].iteration if self.history else 0)

    def _factor_seconds(self) -> float:
        is_dense = isinstance(self.reduction.G0, DenseMatrix)
        return durations.cholesky_seconds(len(self.reduction.x0)) if is_dense else 0.0

    def _fixed(self) -> Attempt:
        problem = self.reduction.problem
        if self.options.time_limit < math.inf and not self._has_time_for(self._factor_seconds()):
            return self.not_started("fixed")
        subject = self._explain("fix_G=True, but G0")
        require_semidefinite(problem.G0_less_floor(), len(problem.x0), problem.G0_rounding, subject)
        return self._run("fixed", self.reduction.G0, self.options.max_iter)

    def _low_rank(self) -> Attempt:
        G0, n = movable_estimate(self.reduction), len(self.reduction.x0)
        if negative := np.count_nonzero(G0.diagonal() < -_ROUNDING * G0.norm):
            is_hopeless = isinstance(G0, DenseMatrix) and 4 * negative > n
            if not most_negative(G0, n) or (is_hopeless and self.options.method == "auto"):
                raise core.UnsuitableEstimate("G0 is not positive semidefinite")
        if self.options.time_limit < math.inf and not self._has_time_for(self._factor_seconds()):
            return self.not_started("low_rank")
        factors = 2 * n * n if isinstance(G0, DenseMatrix) else 0
        memory.require(
            factors + _VECTORS_OF_LOW_RANK_PATH * n,
            f"the low-rank path at n = {n}",
            "free some memory, or pass a dense G0 as a sparse matrix or a FactorModel",
        )
        budget = self.options.max_iter
        if self.options.method == "auto" and n <= _QUICK_GENERAL_ORDER:
            budget = min(
                budget, _LOW_RANK_PATIENCE if self._is_unrestricted else _STRUCTURED_PATIENCE
            )
        return self._run("low_rank", G0, budget)

    def _require_general(self, cause: str) -> None:
        n, p = len(self.reduction.x0), len(self.rows.is_equality)
        squares = 3.1 if isinstance(self.reduction.G0, DenseMatrix) else 4.1
        if self._is_decomposed():
            squares = 1.1
        doubles = squares * n * n + 3 * n * p + 2 * min(p, 2 * n) ** 2
        what = f"{cause}{', and ' if cause else ''}the general path at n = {n} with {p} active rows"
        advice = "a G0 that is sparse or a FactorModel needs no dense matrix"
        if n > LARGEST_GENERAL_ORDER:
            raise TooLargeError(
                f"{what} would need {memory.readable(8 * doubles)} and overflow LAPACK's 32-bit "
                f"workspace, which ends at n = {LARGEST_GENERAL_ORDER}; {advice}"
            )
        memory.require(doubles, what, advice)

    def _general_fits(self) -> bool:
        try:
            self._require_general("")
        except TooLargeError:
            return False
        return True

    def _run(
        self,
        path: SolutionPath,
        G0: Matrix,
        max_iter: int,
        *,
        uses_convex_loop: bool = False,
        sparse: SparsePlan | None = None,
    ) -> Attempt:
        options, elapsed = self.options, time.perf_counter() - self.started
        done = options.max_iter - self._iterations_left()

        def listen(step: "core.Step") -> bool:
            row = continued(step, done, elapsed)
            return self._report(path, row, is_first=row.iteration == done)

        settings = core.Settings(
            options.tol,
            max_iter,
            options.time_limit - elapsed,
            self.reduction.least_gradient,
            options.method == "paper",
            options.start,
            listen if options.verbose or options.callback else None,
        )
        solution = call_core(
            path,
            G0,
            self.reduction,
            self.rows,
            settings,
            uses_convex_loop=uses_convex_loop,
            sparse=sparse,
        )
        info = solution.info
        steps = info.history[1:] if self.history else info.history
        self.history += [continued(step, done, elapsed) for step in steps]
        self.setup_seconds += info.setup_seconds
        self.newton_seconds += info.newton_seconds
        return Attempt(path, solution, info.status, info.projection_error, uses_convex_loop)

    def _report(self, path: str, row: Iteration, *, is_first: bool) -> bool:
        """Show one iteration to whoever asked; True stops the solve."""
        if self.options.verbose:
            if is_first:
                n, p = len(self.reduction.x0), len(self.rows.is_equality)
                print(f"iqp_fast: {path} path, {n} variables, {p} active rows\n{_HEADER}")
            print(
                f"{row.iteration:4d}  {row.merit:9.2e}  {row.epsilon:9.2e}  {row.step:7.2g}  "
                f"{row.cgs_iterations:3d}  {row.residual:9.2e}  {row.seconds:8.3f}",
                flush=True,
            )
        if self.options.callback is None or (is_first and self.history):
            return False
        answer = self.options.callback(row)
        return isinstance(answer, bool | np.bool_) and bool(answer)
