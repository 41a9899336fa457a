"""The decisions as the gap loss takes them: feasible, with a first idea of their noise."""

import numpy as np

from iqp_fast._base.errors import InfeasibleError, warn
from iqp_fast._base.linalg import Array, Mask, gram
from iqp_fast._base.native import core
from iqp_fast._solver.fit.frame import Frame, rms

# In standard deviations: where a decision is off a limit, and where it is too far to be noisy.
OFF_LIMIT, _FAR = 4.5, 10
# A decision is never far unless it is beyond this many spreads, and this share of its own size.
_FAR_IN_SPREADS, _FAR_SHARE = 3, 0.1
_ENOUGH_VIOLATIONS = 10
_ROUNDING, _MOST_INEXACTNESS = 1e-13, 1e-7


class Sample:
    def __init__(self, frame: Frame) -> None:
        self.frame, problem, geometry = frame, frame.problem, frame.geometry
        self.stated_noise = None if problem.noise is None else rms(problem.noise)
        self.values = geometry.values(frame.observed)
        self.violations = np.maximum(geometry.lower - self.values, self.values - geometry.upper)
        self.points = geometry.nearest(frame.observed)
        self.spread = rms(self.points - self.points.mean(axis=0)) or rms(self.points) or frame.size
        # The share of G·x that the error of exact decisions may leave unbalanced.
        is_overdetermined = problem.is_exact and frame.count > 1
        self.exactness = min(problem.active_tol, _MOST_INEXACTNESS) * is_overdetermined
        self._refuse_distant()
        if problem.is_exact:
            self._keep_exact_decisions()

    def _refuse_distant(self) -> None:
        distances = np.abs(self.points - self.frame.observed).max(axis=1)
        typical = self.stated_noise or float(np.quantile(distances, 0.5, method="lower")) * (
            len(distances) > 2
        )
        far = distances > max(_FAR * typical, _FAR_IN_SPREADS * self.spread)
        far &= distances > _FAR_SHARE * np.abs(self.frame.observed).max(axis=1)
        if far.any():
            raise InfeasibleError(
                f"X is far outside its constraints in {self.frame.geometry.named(far)}, by up to "
                f"{distances.max():.3g}; correct or drop what is named, and mind that A x >= b"
            )

    def _activities(self, points: Array) -> core.Activities:
        """By the test of `solve`. A variable's dust is small beside its largest value."""
        frame, problem, geometry = self.frame, self.frame.problem, self.frame.geometry
        errors = np.empty(0) if problem.x0_tol is None else problem.x0_tol / frame.unit
        sizes = np.abs(points).max(axis=0)
        exactness = core.Exactness(problem.active_tol, sizes, frame.scale / frame.unit, errors)
        return core.find_activities(
            geometry.native(geometry.lower, geometry.upper), points.T, exactness
        )

    def _keep_exact_decisions(self) -> None:
        # A row of zeros has no window, and its limit may hold the rounding of whatever made it.
        window = np.maximum(
            self._activities(self.frame.observed).windows.T, _ROUNDING * self.frame.size
        )
        outside = np.asarray((self.violations > window).any(axis=1))
        self.points = np.where(outside[:, None], self.points, self.frame.observed)
        if outside.any():
            warn(
                "noise is 0, but X violates its constraints in "
                f"{self.frame.geometry.named(outside)}, so the nearest feasible points are taken; "
                "state the noise, or rounding as x0_tol"
            )

    def noise_at_limits(self) -> float | None:
        """Noise pushes a decision on a limit across it half of the time, whatever the model is."""
        violations = self.violations[self.violations > 1e-7 * self.frame.size]
        if len(violations) < _ENOUGH_VIOLATIONS:
            return None
        return float(np.median(violations)) / 0.6745  # the median of |N(0, 1)|

    def dual_limits(self, sigma: float) -> tuple[Array, Array]:
        """The limits on each zₖ: ρ times the slacks, which without noise are zero or infinite."""
        geometry = self.frame.geometry
        if not sigma:
            found = self._activities(self.points)
            return np.where(found.at_upper.T, 0, -np.inf), np.where(found.at_lower.T, 0, np.inf)
        values, rho = geometry.values(self.points), 1 / (self.frame.alpha * sigma * sigma)
        lower, upper = (
            np.minimum(values - geometry.upper, 0),
            np.maximum(values - geometry.lower, 0),
        )
        is_range = geometry.lower < geometry.upper
        return np.where(is_range, rho * lower, 0), np.where(is_range, rho * upper, 0)

    def never_free(self, sigma: float) -> Mask:
        depth = -self.violations[:, : self.frame.n]
        return np.asarray((depth <= max(OFF_LIMIT * sigma, 1e-7 * self.frame.size)).all(axis=0))

    def has_free_scale(self) -> bool:
        """Whether a positive factor on G, c and F would leave every decision as it is."""
        problem, geometry = self.frame.problem, self.frame.geometry
        normals = geometry.rows[0][
            geometry.lower[0, self.frame.n :] == geometry.upper[0, self.frame.n :]
        ]

        def is_beyond(values: Array, basis: Array, size: float) -> bool:
            """Whether the columns of `values` reach outside the span of those of `basis`."""
            return (
                rms(values - basis @ np.linalg.lstsq(basis, values, rcond=1e-12)[0]) > 1e-9 * size
            )

        if (
            problem.fixed_variables is not None
            and problem.G0.diagonal()[problem.fixed_variables].any()
        ):
            return False
        if (fixed := problem.fixed_costs) is not None:
            costs = (problem.c0 * self.frame.unit)[fixed]
            if is_beyond(costs, normals.T[fixed], rms(costs)):
                return False
        if (offsets := problem.situations.parts.get("offsets")) is None:
            return True
        offsets = np.broadcast_to(offsets * self.frame.unit, self.points.shape)
        across = offsets - offsets @ np.linalg.pinv(normals) @ normals
        explained = np.column_stack(
            [
                np.ones(len(across)),
                self.frame.features / np.abs(self.frame.features).max(axis=0).clip(1e-300),
            ]
        )
        return not (
            is_beyond(across, explained, rms(offsets))
            or (fixed is not None and across[:, fixed].any())
        )

    def normalization(self) -> Array | None:
        """W such that ⟨G, W⟩ is held, where noise would otherwise pull a free scale to zero.

        G could hide its trace along directions in which the decisions hardly vary, as across an
        equality. Their covariance then takes the place of the identity.
        """
        frame = self.frame
        if frame.problem.is_exact or not self.has_free_scale():
            return None
        covariance = gram((self.points - self.points.mean(axis=0)).T) / frame.count
        is_spread = (
            frame.count > frame.n
            and np.linalg.eigvalsh(covariance)[0] > 0.02 * covariance.diagonal().mean()
        )
        weights = (
            np.eye(frame.n)
            if is_spread or not covariance.any()
            else covariance * frame.unit * frame.unit[:, None]
        )
        return weights if frame.along(weights) @ frame.theta0 > 0 else None
