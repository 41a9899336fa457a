"""The convex estimate of parameters that enter an objective affinely. See docs/method.md."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from iqp_fast._calibrate.conditions import Conditions
from iqp_fast._calibrate.data import CalibrationProblem
from iqp_fast._calibrate.expressions import cvxpy
from iqp_fast._calibrate.layout import EXPONENTIAL, SECOND_ORDER, Sizes
from iqp_fast._calibrate.learned_variable import LearnedVariable, Regularization
from iqp_fast._calibrate.tabulation import OutOfTime
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common.errors import InfeasibleError, IqpError
from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._common.native import core
from iqp_fast._estimator.run import Run
from iqp_fast._forward.outcomes import named
from iqp_fast._input.fit_data import cell_weights


class Round(NamedTuple):
    values: Array
    objective: float  # as scaled
    change: float  # of the completed decisions, and of the values if those are exact
    is_settled: bool


def _in_dual_cones(conditions: Conditions, u: Any, is_kept: Mask) -> Iterator[Any]:
    """Yield the constraints on the kept multipliers of cones. row_cone.hpp has their forms."""
    cp, places = cvxpy(), np.cumsum(is_kept) - 1
    alike = defaultdict[tuple[int, int], list[Array]](list)
    for cone in conditions.cones:
        starts = conditions.cone_starts(cone)
        rows = np.broadcast_arrays(places[starts[is_kept[starts]]], cone[2], cone[4])
        alike[cone[:2]].append(np.array(rows))
    for (kind, size), parts in alike.items():
        starts, exponents, shifts = np.hstack(parts)
        if not len(starts := starts.astype(np.intp)):
            continue
        a, b, c = u[starts], u[starts + 1], u[starts + np.c_[2:size]]
        if kind == SECOND_ORDER:
            difference = cp.reshape((a - b) / np.sqrt(2), (1, len(starts)), order="C")
            yield cp.SOC(
                (a + b) / np.sqrt(2), cp.vstack([difference, c]) if size > 2 else difference
            )
        elif kind == EXPONENTIAL:
            yield cp.ExpCone(cp.multiply(1 + shifts, c[0]) - a, -c[0], b)
        else:
            yield cp.PowCone3D(a / exponents, b / (1 - exponents), c[0], exponents)


class GapLoss:
    """The regularised gap function of these decisions. It raises OutOfTime."""

    def __init__(
        self,
        problem: CalibrationProblem,
        unknowns: Unknowns,
        program_map: core.ProgramMap,
        sizes: Sizes,
        decisions: Indices,
        run: Run,
    ) -> None:
        self._problem, self._unknowns, self._decisions = problem, unknowns, decisions
        self._map, self._seconds_left, self._threads = program_map, run.seconds_left, run.threads
        self._units, std = program_map.natural_sizes, program_map.observed_units
        self._weights = cell_weights(problem.X, problem.sample_weight)[decisions]
        self._cells = np.nan_to_num(problem.X[decisions] / std)
        self._noise = None if problem.noise is None else problem.noise / std
        self._is_exact = bool(problem.is_exact.all())
        self._conditions = Conditions(program_map.programs.terms, sizes, decisions)
        stated = problem.regularization or Regularization(None, [], [])
        self._learned = LearnedVariable(unknowns, self._units, stated)

    def _solved(self, objective: Any, constraints: list[Any]) -> Array:
        """Return the scaled entries at the minimum."""
        cp = cvxpy()
        problem = cp.Problem(cp.Minimize(objective), constraints)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            try:
                problem.solve(
                    cp.CLARABEL,
                    time_limit=max(self._seconds_left(), 0),
                    max_threads=self._threads,
                )
            except cp.SolverError as error:
                raise IqpError("Clarabel failed on the gap loss; use the default loss") from error
        if self._seconds_left() <= 0:
            raise OutOfTime
        if "infeasible" in problem.status:
            raise InfeasibleError(
                "no values of the learned parameters meet constraints, with their bounds and signs"
            )
        if "optimal" not in problem.status:
            raise IqpError(f"the gap loss ended as {problem.status}; bound the penalty from below")
        return np.asarray(self._learned.scaled.value)

    def _interior(self, center: Array) -> Array:
        """Return entries that have no ties, in the order that any constraints allow."""
        if self._learned.stated:  # an interior-point method stays inside where nothing pulls it
            return self._solved(0 * self._learned.scaled[0], self._learned.constraints())
        is_free = self._unknowns.joined("signs") == 0
        shares = np.random.default_rng(0).uniform(0, 1, len(center))
        return np.where(
            self._unknowns.joined("definiteness"),
            center,
            center + shares * (is_free + ~is_free * center),
        )

    def _keeping_scale(self, reference: Array) -> list[Any]:
        """Rule out an objective of zero, for which noisy decisions would be optimal too."""
        is_priced = (abs(self._conditions.D).sum(axis=1) * self._weights.ravel()).any()
        zero = None if is_priced or self._is_exact else self._conditions.zero_objective(self._units)
        if zero is None or any(
            np.max(self._learned.value_of(it, zero)) > core.GAP_ACCURACY
            for it in self._learned.constraints()
        ):
            return []
        return [self._learned.keeping_size(zero, reference)]

    def _penalty(self, center: Array, interior: Array, displacements: Array) -> Any:
        cp, learned = cvxpy(), self._learned
        if learned.penalty is None:
            # As a prior would, it counts for more where the decisions show noise.
            variance = np.mean(np.square(displacements))
            weight = 1 if self._is_exact else np.clip(variance, core.GAP_RIDGE, core.GAP_STEP)
            return weight * cp.sum_squares(learned.scaled - center)
        if not self._is_exact:
            return learned.penalty / self._map.objective_unit
        # Only the order of its values matters then, so it takes the weight of the default.
        with np.errstate(all="ignore"):
            size = np.ptp([learned.value_of(learned.penalty, k * interior) for k in (1, 2)])
        return learned.penalty * len(center) / (size if 0 < size < np.inf else 1)

    def _gap(self, points: Array, displacements: Array) -> tuple[Any, list[Any]]:
        """Return the sum of the completed decisions' gaps, and the constraints on multipliers."""
        cp, conditions, weights = cvxpy(), self._conditions, self._weights.ravel()
        # Decisions that are projected onto a bound show how far the noise reaches.
        reach = np.abs(displacements).max(axis=0) if self._noise is None else 2 * self._noise
        slacks = conditions.slacks(points, (self._weights > 0) * reach)
        gradient = conditions.gradient(points, len(self._units))
        D = conditions.D[priced := np.flatnonzero(abs(conditions.D).sum(axis=1) * weights)]
        is_linked, is_kept = conditions.linked(
            abs(gradient[:, 1:]).sum(axis=1) > 0, abs(D).sum(axis=0) > 0
        )
        by_decision, kept = self._weights.max(axis=1), np.flatnonzero(is_kept)
        u, rows = cp.Variable(len(kept) + 1), np.flatnonzero(is_linked)  # CVXPY needs one at least
        coefficients = cp.hstack([np.ones(1), cp.multiply(self._units, self._learned.scaled)])
        residuals = gradient[rows] @ coefficients
        constraints = [u[-1] == 0, *_in_dual_cones(conditions, u, is_kept)]
        misses, gap = [], 0
        if len(kept):
            residuals -= conditions.A[kept].T.tocsr()[rows] @ u[:-1]
            gap = (slacks[kept] * by_decision[kept // conditions.sizes.rows]) @ u[:-1]
        if (signed := np.flatnonzero(conditions.is_inequality[kept])).size:
            constraints.append(u[signed] >= 0)
        if (active := signed[slacks[kept][signed] == 0]).size and self._is_exact:
            # With a multiplier of zero, a linear program would have other optima too.
            gap += core.GAP_STEP * cp.sum(cp.pos(core.GAP_ACCURACY - u[active]))
        if len(rows):
            misses.append((by_decision[rows // conditions.sizes.variables], residuals))
        if (used := np.flatnonzero(abs(D) @ is_kept)).size:
            cells = priced[used]
            misses.append((weights[cells], D[used][:, kept] @ u[:-1] + self._cells.ravel()[cells]))
        for shares, miss in misses:
            if self._is_exact:
                gap += shares @ cp.abs(miss)
            else:
                gap += shares @ cp.square(miss) / (2 * core.GAP_STEP)
        # For exact decisions this is an exact penalty, in place of a constraint with no interior.
        return gap / (core.GAP_ACCURACY if self._is_exact else 1), constraints

    def rounds(self, first_values: Array, *, is_start: bool) -> Iterator[Round]:
        """Estimate, and complete the decisions again at that estimate, until they settle.

        A start needs only one round, as the decision loss is much quicker from there.
        """
        lower, upper = self._unknowns.joined("lower"), self._unknowns.joined("upper")
        scaled = center = first_values / self._units
        interior = self._interior(center)
        constraints = self._learned.constraints()
        constraints += self._keeping_scale(interior if self._learned.stated else center)
        is_primal = abs(self._conditions.C).sum(axis=1).reshape(self._cells.shape) > 0
        completion = core.Completion(
            self._map.programs, self._decisions, self._cells.T, ((self._weights > 0) * is_primal).T
        )

        def completed() -> Array:
            untied = (scaled + core.GAP_ACCURACY * (interior - scaled)) * self._units
            self._require_completed(completion.solve(untied, self._threads))
            return completion.points.T

        points, previous = completed(), np.inf
        while True:
            displacements = completion.displacements.T * is_primal * (self._weights > 0)
            gap, on_multipliers = self._gap(points, displacements)
            # The gap of a cone is flat, so a fixed centre would bend an exact answer.
            penalty = self._penalty(scaled if self._is_exact else center, interior, displacements)
            before = np.append(points, scaled if self._is_exact else [])
            scaled = self._solved(objective := gap + penalty, constraints + on_multipliers)
            points = points if is_start else completed()
            change = np.abs(np.append(points, scaled)[: len(before)] - before).max()
            # Where hidden variables are free to follow the values, both creep and gain nothing.
            is_settled = (
                is_start
                or change <= core.GAP_ACCURACY ** (1 if self._is_exact else 0.5)
                or abs(previous - objective.value) <= core.GAP_ACCURACY * abs(objective.value)
            )
            previous = objective.value
            values = (scaled * self._units).clip(lower, upper)
            yield Round(values, objective.value, change, is_settled)
            if is_settled:
                return

    def _require_completed(self, is_solved: Mask) -> None:
        if not is_solved.all():
            failed = np.isin(np.arange(len(self._problem.X)), self._decisions[~is_solved])
            names = named(failed, self._problem.labels)
            raise IqpError(
                f"no feasible and optimal completion was found for {names}; check the "
                "constraints, and bound the variables that are not observed"
            )
