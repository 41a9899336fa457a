"""The decisions as the gap loss takes them: feasible, with a first idea of their noise."""

from dataclasses import replace

import numpy as np

from iqp_fast._common.errors import InfeasibleError, IqpError, warn
from iqp_fast._common.linalg import Array, Mask, rms
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._estimator.refusals import FAR_IN_DEVIATIONS, FAR_IN_NOISE, FAR_SHARE
from iqp_fast._fit.gap_loss.coordinates import GapCoordinates
from iqp_fast._fit.observed_constraints import OUTSIDE
from iqp_fast._forward.outcomes import named
from iqp_fast._input.fit_data import FitProblem
from iqp_fast._input.statistics import statistics_of

_LEAST_VIOLATION = 1e-7  # smaller ones are a solver's error, and no noise
_ENOUGH_VIOLATIONS = 10
_ON_BOUND = 6  # standard deviations
_ROUNDING, _MOST_INEXACTNESS = 1e-13, 1e-7
# With less noise than this share of their size, decisions count as a solver's output.
_NEARLY_EXACT = 1e-4
# A bound beyond this multiple of their size stands for none, and would start the barrier far out.
_FAR_BOUND = 1e6


class Sample:
    def __init__(self, coords: GapCoordinates) -> None:
        self.coords, problem, sets = coords, coords.problem, coords.sets
        self.stated_noise = None if problem.noise is None else rms(problem.noise)
        self.values = sets.values(coords.observed)
        self.violations = np.maximum(sets.lower - self.values, self.values - sets.upper)
        self.points = sets.nearest(coords.observed)
        self.std = rms(self.points - self.points.mean(axis=0)) or rms(self.points) or coords.size
        if problem.is_exact:
            self.outlying_cells()
            self._keep_exact_decisions()

    def outlying_cells(self) -> Mask:
        """Find the cells that take a decision too far outside its constraints to be noise."""
        cells = np.abs(self.points - self.coords.observed)
        distances = cells.max(axis=1)
        median = float(np.quantile(distances, 0.5, method="lower")) * (len(distances) > 2)
        far = distances > max(
            FAR_IN_NOISE * (self.stated_noise or median), FAR_IN_DEVIATIONS * self.std
        )
        far &= distances > FAR_SHARE * np.abs(self.coords.observed).max(axis=1)
        if far.mean() > 0.5 or (far.any() and self.coords.problem.is_exact):
            raise InfeasibleError(OUTSIDE.format(named(far, self.coords.problem.labels)))
        if not far.any():
            return np.zeros(cells.shape, dtype=bool)
        # A projection spreads one cell's error over a row, so the most unusual cells are blamed.
        blame = np.abs(self.coords.observed - np.median(self.coords.observed, axis=0)) * (cells > 0)
        return np.asarray(far[:, None] & (blame >= 0.5 * blame.max(axis=1, keepdims=True)))

    def _activities(self, points: Array) -> core.Activities:
        """Apply the test of `solve`, beside each variable's largest value or its rows'."""
        coords, problem, sets = self.coords, self.coords.problem, self.coords.sets
        errors = np.empty(0) if problem.x0_tol is None else problem.x0_tol / coords.unit
        references = statistics_of(problem).reference_sizes / coords.unit
        sizes = np.maximum(np.abs(points).max(axis=0), references)
        tolerances = core.ActivityTolerances(
            problem.active_tol, sizes, coords.scale / coords.unit, errors
        )
        return core.find_activities(sets.native(), points.T, tolerances)

    def _keep_exact_decisions(self) -> None:
        # A row of zeros has no allowed slack, and its bound may hold rounding error.
        allowed = np.maximum(
            self._activities(self.coords.observed).allowed_slacks.T, _ROUNDING * self.coords.size
        )
        outside, problem = np.asarray((self.violations > allowed).any(axis=1)), self.coords.problem
        self.points = np.where(outside[:, None], self.points, self.coords.observed)
        if outside.any():
            warn(
                "noise is 0, but X violates its constraints in "
                f"{named(outside, problem.labels)}, so the nearest feasible points are taken; "
                "state the noise, or rounding as x0_tol"
            )

    def noise_from_violations(self) -> float | None:
        """Estimate the noise, which pushes a decision on a bound across it half of the time."""
        violations = self.violations[self.violations > _LEAST_VIOLATION * self.coords.size]
        if len(violations) < _ENOUGH_VIOLATIONS:
            return None
        return float(np.median(violations)) / 0.6745  # the median of |N(0, 1)|

    def allowed_imbalance(self, sigma: float) -> float:
        """Return the share of G·x that the error of a solver's output may leave unbalanced."""
        applies = sigma <= _NEARLY_EXACT * self.coords.size and self.coords.count > 1
        return min(self.coords.problem.active_tol, _MOST_INEXACTNESS) * applies

    @cached_property
    def _active(self) -> core.Activities:
        return self._activities(self.points)

    def dual_bounds(self, sigma: float, *, rounds_slacks: bool = True) -> tuple[Array, Array]:
        """Return the bounds on each zₖ: ρ times the slacks, or without noise zero or infinity.

        A slack within `active_tol` is rounded to zero, as so thin a set would stall the iteration.
        """
        sets = self.coords.sets
        at_lower, at_upper = self._active.at_lower.T, self._active.at_upper.T
        if not sigma:
            return np.where(at_upper, 0, -np.inf), np.where(at_lower, 0, np.inf)
        values = sets.values(self.points)
        rho = self.coords.root_weights / (self.coords.alpha * sigma * sigma)
        lower = np.where(at_upper & rounds_slacks, 0, np.minimum(values - sets.upper, 0))
        upper = np.where(at_lower & rounds_slacks, 0, np.maximum(values - sets.lower, 0))
        far = _FAR_BOUND * self.coords.size
        lower, upper = np.where(lower < -far, -np.inf, lower), np.where(upper > far, np.inf, upper)
        problem = self.coords.problem
        if not (
            len(self.coords.parameters.theta0) or problem.G0.norm or all(problem.stated_weights)
        ):
            # A linear objective's gap is linear in c, so noise at the bounds would make ties.
            lower, upper = (
                np.where(np.abs(side) > _ON_BOUND * sigma, side, 0) for side in (lower, upper)
            )
        is_range = sets.lower < sets.upper
        return np.where(is_range, rho * lower, 0), np.where(is_range, rho * upper, 0)


def sample_without(problem: FitProblem, outliers: Mask) -> tuple[Sample, Mask]:
    """Return the sample of the decisions that are whole and have a weight, and their mask."""
    is_kept = np.asarray(~(np.isnan(problem.X) | outliers).any(axis=1))
    if (weights := problem.sample_weight) is not None:
        is_kept &= weights > 0
    if not is_kept.any():
        raise IqpError(
            "every decision has a missing cell, and a convex loss needs whole ones; "
            "use the default loss and noise"
        )
    if not is_kept.all():
        situations = problem.situations.of(np.flatnonzero(is_kept))
        weights = None if weights is None else weights[is_kept]
        problem = replace(
            problem, X=problem.X[is_kept], situations=situations, sample_weight=weights
        )
    return Sample(GapCoordinates(problem)), is_kept


def usable_sample(problem: FitProblem, *, finds_outliers: bool) -> tuple[Sample, Mask]:
    """Return the sample without the decisions that have outliers, and the outliers' mask."""
    outliers = np.zeros(problem.X.shape, dtype=bool)
    sample, is_kept = sample_without(problem, outliers)
    outliers[is_kept] = sample.outlying_cells() & finds_outliers
    return sample_without(problem, outliers)[0] if outliers.any() else sample, outliers
