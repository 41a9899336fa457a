"""A convex fit in the solver's two systems of coordinates.

Decisions and gradients are in x/unit, where the noise is alike on every entry. The parameters θ are
in units where the prior is the identity: G's coordinates, and then the changes in c and in F.
"""

import math

import numpy as np

from iqp_fast._common.linalg import Array, Rows, indicator, norm, rms
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._forward.feasible_sets import FeasibleSets
from iqp_fast._forward.prepared import known_costs
from iqp_fast._input.fit_data import FitProblem
from iqp_fast._input.statistics import statistics_of
from iqp_fast._structure.parameters import FullParameters, Parameters


class GapCoordinates:
    def __init__(self, problem: FitProblem) -> None:
        self.problem = problem
        self.count, self.n = problem.X.shape
        features = problem.situations.parts.get("features", np.empty((1, 0)))
        self.features = np.broadcast_to(features, (self.count, features.shape[1]))
        # A decision's loss is weighed by multiplying its gradient, and its z, by this.
        self.root_weights = np.ones((self.count, 1))
        if problem.sample_weight is not None and not problem.is_exact:
            self.root_weights = np.sqrt(problem.sample_weight)[:, None]
        self._choose_units()
        self.observed = problem.X / self.unit
        self.size = rms(self.observed) or 1.0
        self.alpha = self._typical_curvature()

        weight_G, weight_c = self._weights()
        # θ has G′ = root·G·root and (c′, F′) = cost_weights·(c, F).
        self.root = weight_G**0.25 * self.scale
        self.cost_weights = math.sqrt(weight_c) * self.scale
        # A gradient in x/unit is then row_scale·(G′·(row_scale·x/unit) + constant·(c′ + F′·w)).
        self.row_scale = self.unit / self.root
        self._constant = weight_G**0.25 / math.sqrt(weight_c)

    def _choose_units(self) -> None:
        """Choose standardised units, unless something stated has its meaning in the user's."""
        problem, width = self.problem, self.features.shape[1]
        self.scale = np.ones(self.n) if problem.scale is None else problem.scale
        self.feature_origin, self.feature_sizes = np.zeros(width), np.ones(width)
        if not (problem.is_exact or all(problem.stated_weights)):
            statistics = statistics_of(problem)
            if problem.scale is None and not any(problem.stated_weights):
                self.scale = statistics.std
            if not problem.stated_weights[1]:
                self.feature_sizes = statistics.feature_std
                self.feature_origin = statistics.feature_mean * (problem.fixed_costs is None)
        sizes = self.scale if problem.noise is None or problem.is_exact else problem.noise
        self.unit = sizes / rms(sizes) if np.ptp(sizes) else np.ones(self.n)

    def _typical_curvature(self) -> float:
        """Return α: the mean diagonal of G0, or what can stand in for it."""
        problem = self.problem
        diagonal = problem.G0.diagonal() * self.unit**2
        gradient_size = rms(known_costs(problem.situations, problem.c0, problem.F0) * self.unit)
        candidates = (
            float(diagonal.mean()),
            rms(diagonal),
            problem.min_eigenvalue,
            gradient_size / self.size,
            1.0,
        )
        return next(value for value in candidates if value > 0)

    def _weights(self) -> tuple[float, float]:
        """Return the weights. By default each estimate is trusted to about its own size."""
        problem, stretch = self.problem, self.scale / self.unit
        if problem.is_exact:
            return problem.weight_G, problem.weight_c
        curvature = (
            float(np.abs(problem.G0.diagonal() * self.scale**2).mean())
            or self.alpha * rms(stretch) ** 2
        )
        gradient_size = rms(known_costs(problem.situations, problem.c0, problem.F0) * self.scale)
        gradient_size = math.hypot(gradient_size, curvature * (rms(problem.X / self.scale) or 1))
        has_weight_G, has_weight_c = problem.stated_weights
        return (
            problem.weight_G if has_weight_G else curvature**-2,
            problem.weight_c if has_weight_c else gradient_size**-2,
        )

    @cached_property
    def sets(self) -> FeasibleSets:
        return FeasibleSets(self.problem.situations, self.unit)

    @cached_property
    def parameters(self) -> Parameters:
        if self.problem.structure is None and self.problem.fixed_variables is None:
            return FullParameters(self.problem, self.root)
        return Parameters(self.problem, self.root, is_limited=False)

    @property
    def is_sparse(self) -> bool:
        """Whether G is diagonal and large, as Design::is_sparse in the core has it."""
        return bool(core.LEAST_SPARSE_ORDER <= self.n == self.parameters.packing.size)

    @cached_property
    def theta0(self) -> Array:
        return np.concatenate(
            [self.parameters.theta0, np.zeros(self.n * (1 + len(self.feature_sizes)))]
        )

    @cached_property
    def constants(self) -> Array:
        """The part of each gradient that is the prior's c and F, and the offsets."""
        problem = self.problem
        return (
            known_costs(problem.situations, problem.c0, problem.F0) * self.unit * self.root_weights
        )

    @property
    def is_cost_free(self) -> Array:
        fixed = self.problem.fixed_costs
        return np.ones(self.n) if fixed is None else indicator(~fixed)

    def regressors(self, points: Array) -> Array:
        features = (self.features - self.feature_origin) / self.feature_sizes
        rest = self._constant * np.column_stack([np.ones(self.count), features])
        return np.asarray(self.root_weights * np.hstack([points * self.row_scale, rest]))

    def split(self, theta: Array) -> tuple[Array, Array]:
        """Return G's coordinates, and a row for c and for each column of F."""
        m = len(self.parameters.theta0)
        return theta[:m], theta[m:].reshape(-1, self.n)

    def model(self, theta: Array) -> tuple[Rows, Array, Array]:
        """Return G, c and F in the user's units."""
        coordinates, rows = self.split(theta)
        rows = rows / self.cost_weights
        F = rows[1:].T / self.feature_sizes
        c = rows[0] * self.is_cost_free - F @ self.feature_origin
        return self.parameters.matrix(coordinates), self.problem.c0 + c, self.problem.F0 + F

    def theta_of(self, G: Rows, c: Array, F: Array) -> tuple[Array, float]:
        """Invert `model`, and also return how far G, c and F are from any allowed model."""
        parameters = self.parameters
        packed, outside = parameters.packed(G)
        coordinates = parameters.coordinates(packed - parameters.offset)
        outside += norm(packed - parameters.offset - parameters.change(coordinates))
        F_change = F - self.problem.F0
        c_change = c - self.problem.c0 + F_change @ self.feature_origin
        rows = np.vstack([c_change, (F_change * self.feature_sizes).T]) * self.cost_weights
        return np.concatenate([coordinates, rows.ravel()]), outside + norm(
            rows[0] * (1 - self.is_cost_free)
        )

    def along(self, weights: Rows) -> Array:
        """Return the gradient of ⟨G, weights⟩ in θ."""
        packed = self.parameters.packed(weights, is_dual=True)[0]
        return np.concatenate(
            [self.parameters.coordinates(packed), self.split(self.theta0)[1].ravel()]
        )

    def along_costs(self, weights: Array) -> Array:
        """Return the gradient in θ of ⟨c, weights⟩, for c in x/unit at the features' origin."""
        normal = np.zeros(len(self.theta0))
        self.split(normal)[1][0] = weights * self.unit / self.cost_weights
        return normal
