"""A CVXPY model as a map for the core's estimator. docs/method.md has the outline."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from iqp_fast._calibrate.compiler import Compiler
from iqp_fast._calibrate.conditions import enter_objective_alone
from iqp_fast._calibrate.data import CalibrationProblem
from iqp_fast._calibrate.expressions import ByExpression, dual_sign, name_of
from iqp_fast._calibrate.gap_loss import GapLoss, Round
from iqp_fast._calibrate.tabulation import OutOfTime, Tabulator
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._common.linalg import Array
from iqp_fast._common.native import core
from iqp_fast._estimator.core_call import Cells, EstimatorResult
from iqp_fast._estimator.draws import EstimateAt
from iqp_fast._estimator.record import RunRecord
from iqp_fast._estimator.refusals import refuse_if_mostly_outside
from iqp_fast._estimator.run import Run
from iqp_fast._forward.outcomes import require_optima
from iqp_fast._input.fit_data import cell_weights


class ProgramLoss:
    """The decision loss of a CVXPY model. It raises OutOfTime if compiling takes all the time."""

    def __init__(self, problem: CalibrationProblem, unknowns: Unknowns, run: Run) -> None:
        self._problem, self._unknowns = problem, unknowns
        self._compiler = compiler = Compiler(problem.parametric(unknowns.parameters))
        given = problem.decisions.side_by_side(problem.decisions.given)
        self._tabulator = Tabulator(compiler, given, unknowns, run.seconds_left)
        self._sizes = problem.observed_sizes(problem.X.shape[1])
        self.map = core.ProgramMap(self._tabulator, unknowns.native(), self._sizes)
        robust_std = np.concatenate([it.robust_std for it in problem.statistics])
        self._cells = Cells(problem, self.map.observed_units, robust_std)
        if self._tabulator.is_slow and not run.is_repeat:
            warn(
                "this will be slow: CVXPY must compile the problem for each decision at each "
                "step; make it DPP in the given parameters, or affine in the learned ones"
            )
        sizes, count = compiler.sizes, len(problem.X)
        dense = 0 if self.map.is_matrix_free else len(unknowns)
        memory.require(
            count * (20 * sizes.system + 30 * sizes.observed)
            + (6 * sizes.one + 30 * dense) * dense,
            f"a calibration on {count} decisions",
            "use fewer",
        )

    def _refuse_far_decisions(self) -> None:
        problem, std = self._problem, self.map.observed_units
        lower, upper = (side.T for side in self.map.cell_bounds())
        values = np.where(
            cell_weights(problem.X, problem.sample_weight) > 0, problem.X / std, np.nan
        )
        noise = 0.0 if problem.noise is None else problem.noise / std
        advice = "observed is far outside its constraints in {}; check the units of both"
        refuse_if_mostly_outside(
            values, lower, upper, np.abs(values), noise, problem.labels, advice
        )

    def convex_rounds(
        self, guess: core.InitialGuess, run: Run, *, is_start: bool
    ) -> Iterator[Round]:
        """Yield the gap loss's estimates, of which the last is the best. A start is by a sample."""
        terms, sizes = self.map.programs.terms, self._compiler.sizes
        if not (self._tabulator.is_affine and enter_objective_alone(terms, sizes)):
            raise IqpError(
                "loss='gap' needs the learned parameters to enter the objective alone, and "
                "affinely; multiply out a square, learn a product as one parameter, or use the "
                "default loss"
            )
        X, observed = self._problem.X, self._problem.decisions.observed.pairs()
        # A dual value sets no variable, so it counts only where nothing else was seen.
        cells = sum(np.isfinite(table).sum() for node, table in observed if not dual_sign(node))
        share = core.GAP_CELLS_FOR_START * len(self._unknowns) / (cells or np.isfinite(X).sum())
        size = math.ceil(share * len(X)) if is_start and core.SAMPLE_SAVING * share <= 1 else len(X)
        decisions = core.sample_of(self._cells.native(), size)
        loss = GapLoss(self._problem, self._unknowns, self.map, sizes, decisions, run)
        stated = self._unknowns.joined("stated")
        first = np.where(np.isnan(stated), self.map.values(guess.prior.center), stated)
        return loss.rounds(first, is_start=is_start)

    def first_guess(self) -> core.InitialGuess:
        self._refuse_far_decisions()
        return self.map.first_guess()

    def optima(self, values: Array, threads: int) -> core.Optima:
        return self._tabulator.optima(values, self._sizes, threads)

    def minimize(self, run: Run) -> EstimatorResult:
        guess, cells = self.first_guess(), self._cells
        with contextlib.suppress(IqpError):  # the search has other starts
            convex = next(self.convex_rounds(guess, run, is_start=True))
            guess.convex_estimate = self.map.start_near(convex.values)
        problem = self._problem
        nodes = problem.objective, *problem.constraints
        guess.is_wholly_observed = all(
            it in problem.decisions.observed for node in nodes for it in node.variables()
        )
        found = EstimatorResult(
            self.map,
            guess,
            cells,
            run,
            needs_uncertainty=True,
            tabulator_of=self._tabulator.share,
        )
        if found.status == "numerical_error":
            self._refuse_starts(self.map.values(found.native.theta), run.threads)
        if found.status == "solved":
            with contextlib.suppress(OutOfTime):
                self._tabulator.optima(
                    self.map.values(found.native.theta), self._sizes, run.threads, of_all=False
                )
        return found

    def estimate_at(self, record: RunRecord, smoothing: float, values: Array) -> EstimateAt:
        prior, theta = self.map.first_guess().prior, self.map.theta(values)
        unit = self.map.objective_unit
        return EstimateAt(record, self.map, self._cells, prior, theta, smoothing, unit)

    def _refuse_starts(self, values: Array, threads: int) -> None:
        """Name the decisions that have no solution, and the parameters that may be the cause."""
        problem, suspects, kind = self._problem, self._unknowns.parameters, IqpError
        try:
            found = self.optima(values, threads)
            require_optima(found.outcomes, problem.labels, "add a quadratic term")
            cause = "the decisions could not be computed accurately"
        except IqpError as error:
            cause, kind = str(error), type(error)
        if kind is not IqpError:  # what only the objective has cannot make a problem infeasible
            nodes = [*problem.constraints, *problem.objective.variables()]
            constraining = ByExpression((it, None) for node in nodes for it in node.parameters())
            if not (suspects := [it for it in suspects if it in constraining]):
                raise kind(cause)
        unset = [it for it in suspects if it.value is None]
        names = listing(map(name_of, unset or suspects), len(unset or suspects))
        raise kind(
            f"no start was found at which every decision has a solution; give {names} "
            f"{'a' if unset else 'another'} first value, as in {name_of((unset or suspects)[0])}"
            f".value = …. If no value would help: {cause}"
        )
