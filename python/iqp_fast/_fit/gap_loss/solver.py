"""The convex fit, and the noise estimated along with it."""

import math
from dataclasses import dataclass

import numpy as np

from iqp_fast._common.hints import Status
from iqp_fast._common.linalg import Array, norm
from iqp_fast._common.native import core
from iqp_fast._common.records import Iteration
from iqp_fast._estimator.run import Run
from iqp_fast._fit.gap_loss.coordinates import GapCoordinates
from iqp_fast._fit.gap_loss.sample import Sample
from iqp_fast._fit.records import Multipliers

_ROUGH_TOL = 1e-4
_MOST_ROUNDS = 6
_FIRST_NOISE = 0.03  # of the spread, where no decision on a limit shows the noise
_SHARE_OF_ALLOWANCE = 0.8  # leaves room for the rounding of the later check
# Relative to the decisions' size. Less noise leaves the prior no more negligible, and z too large.
_LEAST_NOISE = 1e-6


@dataclass(eq=False)
class GapEstimate:
    theta: Array
    sigma: float
    status: Status
    multipliers: Multipliers


def _noise_of(frame: GapCoordinates, residuals: Array) -> float:
    """The parameters absorb some of the residuals."""
    return norm(residuals) / math.sqrt(max(residuals.size - len(frame.theta0), residuals.size / 4))


def _minimize(
    native: core.Fit, sample: Sample, sigma: float, start: Array, settings: core.Settings
) -> GapEstimate:
    frame = sample.frame
    sets = frame.geometry.native(sample.dual_limits(sigma))
    found = native.minimize_gap(
        frame.constants.T,
        sets,
        (frame.alpha * sigma) ** 2,
        _SHARE_OF_ALLOWANCE * sample.exactness(sigma),
        start,
        settings,
    )
    z, rows = (part.reshape(frame.count, -1) for part in (found.z, found.multipliers))
    multipliers = Multipliers(z, rows, found.cone_multiplier, np.empty(0))
    return GapEstimate(found.theta, sigma, found.info.status, multipliers)


def _implied_noise(sample: Sample, estimate: GapEstimate) -> float:
    """From the distance to one projected gradient step, which is α·σ²·z from the feasible point."""
    frame = sample.frame
    stepped = (
        sample.points - frame.alpha * estimate.sigma**2 * estimate.multipliers.z / frame.emphasis
    )
    return max(_noise_of(frame, frame.observed - stepped), _LEAST_NOISE * frame.size)


def _zero_objective(sample: Sample, run: Run) -> GapEstimate:
    """It makes every decision optimal, and gives an iteration no scale to measure against."""
    frame = sample.frame
    run.history.append(Iteration(0, 0.0, 0.0, 0.0, 0, 0, 0.0, 0.0))
    rows, cone = np.zeros((frame.count, frame.geometry.row_count)), 0 * frame.parameters.offset
    sigma = sample.spread if sample.stated_noise is None else sample.stated_noise
    return GapEstimate(
        frame.theta0, sigma, "solved", Multipliers(0 * sample.points, rows, cone, np.empty(0))
    )


def fit_gap(sample: Sample, normal: Array, run: Run) -> GapEstimate:
    """θ keeps its part along `normal`, unless that is empty."""
    run.begin("gap loss")
    frame, parameters = sample.frame, sample.frame.parameters
    if not any(
        part.any() for part in (frame.constants, frame.theta0, parameters.offset, parameters.floor)
    ):
        return _zero_objective(sample, run)
    regressors = frame.regressors(sample.points).T
    native = core.Fit(
        parameters.native(),
        regressors,
        frame.row_scale,
        frame.is_cost_free,
        frame.theta0,
        normal,
    )
    theta, sigma = frame.theta0, sample.stated_noise
    if sigma is None:
        sigma = sample.noise_at_limits() or _FIRST_NOISE * sample.spread
        for _ in range(_MOST_ROUNDS):
            estimate = _minimize(native, sample, sigma, theta, run.settings(_ROUGH_TOL))
            if estimate.status in ("time_limit", "stopped"):
                return estimate
            theta, sigma = estimate.theta, _implied_noise(sample, estimate)
            if 0.5 < sigma / estimate.sigma < 2:
                break
    if sigma:
        sigma = max(sigma, _LEAST_NOISE * frame.size)
    return _minimize(native, sample, sigma, theta, run.settings(run.options.tol))
