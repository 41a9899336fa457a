"""Least squares on the decisions, by Levenberg–Marquardt steps from the gap loss's answer.

A variable that the model keeps at a bound has no gradient, even where the data show it free. So a
first pass leaves out the limits that each decision is clearly away from, and a second has them all.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from iqp_fast._base.errors import IqpError
from iqp_fast._base.hints import Status
from iqp_fast._base.linalg import Array, indicator, norm
from iqp_fast._base.native import core
from iqp_fast._solver.fit.forward import Decisions, OutOfTimeError, solve_forward
from iqp_fast._solver.fit.frame import Frame, known_costs
from iqp_fast._solver.fit.gap import Estimate, noise_of
from iqp_fast._solver.fit.progress import Progress
from iqp_fast._solver.fit.sample import OFF_LIMIT, Sample

Limits = tuple[Array, Array]

_FIRST_DAMPING, _DAMPING_FACTOR, _MOST_DAMPING = 1e-3, 6, 1e9
_MOST_CYCLES, _MOST_LIFTS = 4, 30
_INNER_STEPS = 30
_FEW_PARAMETERS = 600
# Shares of a definite G: the start is lifted by the first, and no step goes below the second.
_LIFT, _LEAST_SHARE = 0.1, 1e-4
_LEAST_NOISE = 1e-8
# The mean squared distance from the prior, in its own widths, above which a leap is tried.
_NOTABLE_SURPRISE = 0.3
_BARELY_FREE = 3  # standard deviations
# Noise alone puts a few in a million entries on a limit this far from it.
_CHANCE = 1e-5
# A gain in the objective, which is half a χ², that no test could notice.
_NEGLIGIBLE_GAIN, _NEGLIGIBLE_SHARE = 0.05, 1e-5


@dataclass(eq=False)
class Point:
    theta: Array
    G: Array  # of the forward problems
    decisions: Decisions
    residuals: Array


def point_at(
    frame: Frame,
    theta: Array,
    limits: Limits | None = None,
    guess: Decisions | None = None,
    deadline: float = math.inf,
) -> Point | None:
    """None where a forward problem has no solution."""
    G, c, F = frame.model(theta)
    G, costs = frame.forward_problem(G, known_costs(frame.problem.situations, c, F))
    if not np.isfinite(theta).all() or lapack.dpotrf(G)[1]:
        return None
    decisions = solve_forward(
        frame.geometry, G, costs, frame.size, limits=limits, guess=guess, deadline=deadline
    )
    return (
        None
        if decisions.failed.any()
        else Point(theta, G, decisions, frame.observed - decisions.points)
    )


def prior_width(frame: Frame, theta: Array) -> float:
    """A default prior widens until the answer is not a surprise to it."""
    if not frame.has_relative_prior:
        return 1.0
    return max(norm(theta - frame.theta0) / math.sqrt(len(theta)), 1.0)


def linearize(native: core.Fit, frame: Frame, point: Point, sigma: float) -> None:
    geometry, is_active = frame.geometry, indicator(point.decisions.marks > 0)
    sets, regressors = (
        geometry.native(geometry.lower, geometry.upper),
        frame.regressors(point.decisions.points),
    )
    native.linearize_decisions(
        regressors.T, sets, point.G, is_active.T, point.residuals.T, sigma, point.theta
    )


class _Stop(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class DecisionFit:
    def __init__(
        self, native: core.Fit, sample: Sample, progress: Progress, start: Estimate
    ) -> None:
        self._native, self._sample, self._progress, self._frame = (
            native,
            sample,
            progress,
            sample.frame,
        )
        self._start, self._steps = start, 0
        self._best: Point | None = None  # with all limits

    def run(self) -> Estimate:
        self._progress.stage = "decision loss"
        status: Status = "solved"
        try:
            self._cycle()
            self._leap()
        except OutOfTimeError:
            status = "time_limit"
        except _Stop as stop:
            status = stop.status
        if (best := self._best) is None:
            return Estimate(self._start.theta, self._start.sigma, status)
        return Estimate(best.theta, self._noise(best), status, fitted=best.decisions.points)

    def _cycle(self) -> None:
        point = self._first_point()
        for cycle in range(_MOST_CYCLES):
            before, limits = self._best, self._near_limits(point)
            is_stuck = (point.decisions.marks > 0) & ~np.isfinite(
                np.where(point.decisions.marks == 1, limits[1], limits[0])
            )
            has_stuck = is_stuck.mean() > _CHANCE
            if cycle and not has_stuck:
                return
            if has_stuck and (relaxed := self._at(point.theta, limits, point)):
                point = self._at(self._descend(relaxed, limits).theta, None, point) or point
            self._descend(point, None)
            assert self._best
            point = self._best
            if (
                cycle
                and before
                and self._objective(before, point) - self._objective(point, point) < 1
            ):
                return

    def _leap(self) -> None:
        """One entry that is barely free can hold the model far from the prior, by a slope that ends
        at the limit just beside it. Steps that take such entries for bound get past that."""
        geometry = self._frame.geometry
        for _ in range(_MOST_CYCLES):
            start = self._best
            assert start
            surprise = np.mean((start.theta - self._frame.theta0) ** 2)
            if surprise < _NOTABLE_SURPRISE:
                return
            values = geometry.values(start.decisions.points)
            depth = np.minimum(values - geometry.lower, geometry.upper - values)
            marks = np.maximum(start.decisions.marks, depth < _BARELY_FREE * self._noise(start))
            bound = replace(start, decisions=Decisions(start.decisions.points, marks))
            sigma = self._noise(start) / prior_width(self._frame, start.theta)
            linearize(self._native, self._frame, bound, sigma)
            settings = self._progress.settings(1e-5, inner_steps=_INNER_STEPS)
            target = self._native.decision_step(0.0, self._least, settings)[0]
            if trial := self._at(target, None, start):
                self._descend(trial, None)
            assert self._best
            if self._objective(start, start) - self._objective(self._best, start) < 1:
                return

    def _at(self, theta: Array, limits: Limits | None, near: Point | None) -> Point | None:
        point = point_at(
            self._frame, theta, limits, near.decisions if near else None, self._progress.deadline
        )
        if (
            point
            and limits is None
            and (
                self._best is None
                or self._objective(point, self._best) < self._objective(self._best, self._best)
            )
        ):
            self._best = point
        return point

    def _first_point(self) -> Point:
        """The gap loss often leaves G singular, where decisions do not move smoothly."""
        frame, parameters = self._frame, self._frame.parameters
        prior, theta = frame.split(frame.theta0)[0], self._start.theta.copy()
        if self._start.status != "solved":
            theta = frame.theta0.copy()
        m, definite = len(prior), prior
        if not self._is_above_floor(prior, 0):
            identity = np.diag(frame.alpha * (frame.root / frame.unit) ** 2 + parameters.floor)
            definite = theta[:m] + parameters.coordinates(
                parameters.packing.pack_dense(identity)[0]
            )
        for _ in range(_MOST_LIFTS):  # a rough answer may even lie outside the cone
            if self._is_above_floor(theta[:m], _LIFT / 10):
                break
            theta[:m] += _LIFT * (definite - theta[:m])
        self._least = _LEAST_SHARE * parameters.above_floor(
            parameters.offset + parameters.change(theta[:m])
        )
        if (point := self._at(theta, None, None)) is None:
            raise IqpError(
                "the decision loss needs a G near which every forward problem has one solution, "
                "and the structure or the fixed entries give none; pass loss='gap', or a "
                "min_eigenvalue"
            )
        return point

    def _is_above_floor(self, coordinates: Array, share_of_prior: float) -> bool:
        frame = self._frame
        margin = frame.problem.min_eigenvalue + share_of_prior * np.abs(frame.problem.G0.diagonal())
        G = frame.parameters.dense(coordinates) - np.diag(margin)
        moves = (
            np.ones(frame.n, dtype=bool)
            if frame.problem.fixed_variables is None
            else ~frame.problem.fixed_variables
        )
        return not (moves.any() and lapack.dpotrf(G[moves][:, moves])[1])

    def _noise(self, point: Point) -> float:
        return self._sample.stated_noise or max(
            noise_of(self._frame, point.residuals), _LEAST_NOISE * self._frame.size
        )

    def _near_limits(self, point: Point) -> Limits:
        sample, geometry = self._sample, self._frame.geometry
        sigma = sample.stated_noise or min(sample.noise_at_limits() or math.inf, self._noise(point))
        reach, is_range = OFF_LIMIT * sigma, geometry.lower < geometry.upper
        lower = np.where(
            is_range & (sample.values - geometry.lower > reach), -np.inf, geometry.lower
        )
        return lower, np.where(
            is_range & (geometry.upper - sample.values > reach), np.inf, geometry.upper
        )

    def _objective(self, point: Point, reference: Point) -> float:
        """With the noise and the prior's width as estimated at `reference`."""
        distance = norm(point.theta - self._frame.theta0) / prior_width(
            self._frame, reference.theta
        )
        return (distance**2 + (norm(point.residuals) / self._noise(reference)) ** 2) / 2

    def _descend(self, point: Point, limits: Limits | None) -> Point:
        damping, small_gains = _FIRST_DAMPING, 0
        while small_gains < 2:
            if self._steps >= self._progress.options.max_iter:
                raise _Stop("max_iter")
            self._steps += 1
            value = self._objective(point, point)
            negligible = max(_NEGLIGIBLE_GAIN, _NEGLIGIBLE_SHARE * value)
            trial, damping, trials = self._step(point, limits, damping, negligible)
            gain = 0.0 if trial is None else value - self._objective(trial, point)
            point = trial or point
            # A small gain after a failed trial means a kink, and more steps would only circle it.
            small_gains = small_gains + trials if gain < negligible else 0
            if self._progress.record(
                value - gain,
                damping,
                float(trial is not None),
                0,
                trials,
                gain / max(value, 1e-300),
            ):
                raise _Stop("stopped")
            if trial is None:
                break
        return point

    def _step(
        self, point: Point, limits: Limits | None, damping: float, negligible: float
    ) -> tuple[Point | None, float, int]:
        """The next point, or None if no step gains; the next damping; the number of trials."""
        width, trials = prior_width(self._frame, point.theta), 0
        linearize(self._native, self._frame, point, self._noise(point) / width)
        tol = 1e-7 if len(point.theta) <= _FEW_PARAMETERS else 1e-3
        while damping < _MOST_DAMPING:
            settings = self._progress.settings(tol, inner_steps=_INNER_STEPS)
            theta, predicted = self._native.decision_step(damping, self._least, settings)
            trial, trials = self._at(theta, limits, point), trials + 1
            if trial and self._objective(trial, point) < self._objective(point, point):
                return trial, damping / _DAMPING_FACTOR, trials
            if trial and predicted / width**2 < negligible:
                break
            damping = max(damping * _DAMPING_FACTOR**trials, 1e-8)
        return None, damping, trials
