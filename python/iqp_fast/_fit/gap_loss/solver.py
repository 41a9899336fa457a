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
_FIRST_NOISE = 0.03  # a share of the standard deviation, where no violation shows the noise
_SHARE_OF_ALLOWANCE = 0.8  # leaves room for the rounding of the later check
# Relative to the decisions' size. Less noise leaves the prior no more negligible, and z too large.
_LEAST_NOISE = 1e-6


@dataclass(eq=False)
class GapEstimate:
    theta: Array
    sigma: float
    status: Status
    multipliers: Multipliers


def _noise_of(coords: GapCoordinates, residuals: Array) -> float:
    """Estimate the noise from the residuals, less the parameters' degrees of freedom."""
    return norm(residuals) / math.sqrt(max(residuals.size - len(coords.theta0), residuals.size / 4))


def _minimize(
    native: core.Fit, sample: Sample, sigma: float, start: Array, settings: core.Settings
) -> GapEstimate:
    coords = sample.coords
    dual_sets = coords.sets.native(sample.dual_bounds(sigma))
    found = native.minimize_gap(
        coords.constants.T,
        dual_sets,
        (coords.alpha * sigma) ** 2,
        _SHARE_OF_ALLOWANCE * sample.allowed_imbalance(sigma),
        start,
        settings,
    )
    z, rows = (part.reshape(coords.count, -1) for part in (found.z, found.multipliers))
    multipliers = Multipliers(z, rows, found.cone_multiplier, np.empty(0))
    return GapEstimate(found.theta, sigma, found.info.status, multipliers)


def _implied_noise(sample: Sample, estimate: GapEstimate) -> float:
    """Estimate the noise from the distance to a projected gradient step, α·σ²·z."""
    coords = sample.coords
    stepped = (
        sample.points
        - coords.alpha * estimate.sigma**2 * estimate.multipliers.z / coords.root_weights
    )
    return max(_noise_of(coords, coords.observed - stepped), _LEAST_NOISE * coords.size)


def _zero_objective(sample: Sample, run: Run) -> GapEstimate:
    """Return the zero objective, for which every decision is optimal and nothing has a scale."""
    coords = sample.coords
    run.history.append(Iteration(0, 0.0, 0.0, 0.0, 0, 0, 0.0, 0.0))
    rows, cone = np.zeros((coords.count, coords.sets.row_count)), 0 * coords.parameters.offset
    sigma = sample.std if sample.stated_noise is None else sample.stated_noise
    return GapEstimate(
        coords.theta0, sigma, "solved", Multipliers(0 * sample.points, rows, cone, np.empty(0))
    )


def fit_gap(sample: Sample, normal: Array, run: Run) -> GapEstimate:
    """Minimise the gap loss. θ keeps its part along `normal`, unless that is empty."""
    run.begin("gap loss")
    coords, parameters = sample.coords, sample.coords.parameters
    if not any(
        part.any()
        for part in (coords.constants, coords.theta0, parameters.offset, parameters.floor)
    ):
        return _zero_objective(sample, run)
    regressors = coords.regressors(sample.points).T
    native = core.Fit(
        parameters.native(),
        regressors,
        coords.row_scale,
        coords.is_cost_free,
        coords.theta0,
        normal,
    )
    theta, sigma = coords.theta0, sample.stated_noise
    if sigma is None:
        sigma = sample.noise_from_violations() or _FIRST_NOISE * sample.std
        for _ in range(_MOST_ROUNDS):
            estimate = _minimize(native, sample, sigma, theta, run.settings(_ROUGH_TOL))
            if estimate.status in ("time_limit", "stopped"):
                return estimate
            theta, sigma = estimate.theta, _implied_noise(sample, estimate)
            if 0.5 < sigma / estimate.sigma < 2:
                break
    if sigma:
        sigma = max(sigma, _LEAST_NOISE * coords.size)
    return _minimize(native, sample, sigma, theta, run.settings(run.options.tol))
