"""Choosing the cone term, and running the core with it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from iqp_fast._base import memory
from iqp_fast._base.errors import IqpError, TooLargeError
from iqp_fast._base.matrices import DenseMatrix
from iqp_fast._base.native import core
from iqp_fast._base.records import Iteration
from iqp_fast._input.options import Options
from iqp_fast._solver.reduction import Reduction
from iqp_fast._solver.rows import ActiveRows

# dstedc counts its workspace of n² + 4n + 1 doubles in a 32-bit integer.
LARGEST_GENERAL_ORDER = 46339
# Where the general path is quick, a struggling low-rank solve hands over early.
_QUICK_GENERAL_ORDER = 3000
_LOW_RANK_PATIENCE = 75
_VECTORS_OF_LOW_RANK_PATH = 70

_HEADER = "iter      merit    epsilon     step  cgs   residual   seconds"


@dataclass(eq=False)
class Attempt:
    path: str
    solution: core.DualSolution
    status: str
    projection_error: float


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

    def attempts(self) -> Iterator[Attempt]:
        """The caller stops at the first attempt that it can certify."""
        method, problem = self.options.method, self.reduction.problem
        if problem.fix_G:
            self._check_fixed_matrix()
            yield self._run("fixed", None, self.options.max_iter)
            return
        cause = ""
        if method in ("auto", "low_rank"):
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
                ended = attempt.status in ("time_limit", "stopped") or not self._iterations_left()
                if method == "low_rank" or ended or not self._general_fits():
                    return
        self._require_general(cause)
        yield self._run("general", None, self._iterations_left())

    def _explain(self, cause: str) -> str:
        if self.reduction.problem.min_eigenvalue:
            return cause.replace("G0", "G0 - min_eigenvalue * I")
        return cause

    def _iterations_left(self) -> int:
        return self.options.max_iter - (self.history[-1].iteration if self.history else 0)

    def _check_fixed_matrix(self) -> None:
        problem = self.reduction.problem
        G0, shifted = problem.G0, problem.G0_less_floor()
        try:
            if shifted.norm == 0 or shifted.native().is_semidefinite(G0.norm):
                return
            cause = "G0 is not positive semidefinite"
        except core.UnsuitableEstimate as error:
            cause = f"{error}, too many to test it for semidefiniteness"
        raise IqpError(
            f"fix_G=True, but {self._explain(cause)}; let G move, or repair G0 (where rounding is "
            f"the cause, by adding a small multiple of the identity)"
        )

    def _low_rank(self) -> Attempt:
        G0, n = self.reduction.G0, len(self.reduction.x0)
        factors = 2 * n * n if isinstance(G0, DenseMatrix) else 0
        memory.require(
            factors + _VECTORS_OF_LOW_RANK_PATH * n,
            f"the low-rank path at n = {n}",
            "free some memory, or pass a dense G0 as a sparse matrix or a FactorModel",
        )
        budget = self.options.max_iter
        if self.options.method == "auto" and n <= _QUICK_GENERAL_ORDER:
            budget = min(budget, _LOW_RANK_PATIENCE)
        return self._run("low_rank", G0.native(), budget)

    def _require_general(self, cause: str) -> None:
        n, p = len(self.reduction.x0), len(self.rows.is_equality)
        squares = 3.1 if isinstance(self.reduction.G0, DenseMatrix) else 4.1
        doubles = squares * n * n + 2 * n * p + min(p, 2 * n) ** 2
        what = f"{cause}{', and ' if cause else ''}the general path at n = {n} with {p} active rows"
        way_out = "a positive semidefinite G0, sparse or a FactorModel, needs no dense matrix"
        if n > LARGEST_GENERAL_ORDER:
            raise TooLargeError(
                f"{what} would need {memory.readable(8 * doubles)} and overflow LAPACK's 32-bit "
                f"workspace, which ends at n = {LARGEST_GENERAL_ORDER}; {way_out}"
            )
        memory.require(doubles, what, way_out)

    def _general_fits(self) -> bool:
        try:
            self._require_general("")
        except TooLargeError:
            return False
        return True

    def _native_problem(self) -> core.Problem:
        reduction, rows = self.reduction, self.rows
        general = rows.general
        return core.Problem(
            reduction.c0,
            reduction.x0,
            reduction.G0_norm,
            general
            if isinstance(general, np.ndarray)
            else (general.indptr, general.indices, general.data),
            rows.bound_variables,
            rows.bound_signs,
            rows.is_equality,
        )

    def _run(self, path: str, estimate: core.ConvexEstimate | None, max_iter: int) -> Attempt:
        options, elapsed = self.options, time.perf_counter() - self.started
        done = options.max_iter - self._iterations_left()

        def continued(step: core.Step) -> Iteration:
            return Iteration(
                iteration=step.iteration + done,
                merit=step.merit,
                epsilon=step.smoothing,
                step=step.length,
                cgs_iterations=step.cgs_iterations,
                evaluations=step.evaluations,
                residual=step.residual,
                seconds=step.seconds + elapsed,
            )

        def listen(step: core.Step) -> bool:
            return self._report(path, continued(step), is_first=step.iteration == 0)

        settings = core.Settings(
            options.tol,
            max_iter,
            options.time_limit - elapsed,
            options.method == "paper",
            options.start,
            listen if options.verbose or options.callback else None,
        )
        solution: core.DualSolution
        if estimate is not None:
            solution = core.solve_low_rank(estimate, self._native_problem(), settings)
        elif path == "general":
            solution = core.solve_general(
                self.reduction.G0.dense(), self._native_problem(), settings
            )
        else:
            solution = core.solve_fixed(self._native_problem(), settings)
        info = solution.info
        self.history += map(continued, info.history[1:] if self.history else info.history)
        self.setup_seconds += info.setup_seconds
        self.newton_seconds += info.newton_seconds
        return Attempt(path, solution, info.status, info.projection_error)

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
