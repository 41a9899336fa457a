"""A fit in the solver's two systems of coordinates.

Decisions and gradients are in x/unit, where the noise is alike on every entry. The parameters θ are
in units where the prior is the identity: G's coordinates, and then the changes in c and in F.
"""

import math
from functools import cached_property

import numpy as np

from iqp_fast._base.linalg import Array, indicator, matrix_product, norm
from iqp_fast._base.observations import FitProblem, Situations
from iqp_fast._solver.fit.full_matrix import FullParameters
from iqp_fast._solver.fit.geometry import Geometry
from iqp_fast._solver.parameters import Parameters

# Keeps the forward problems strictly convex, relative to G's size.
_RIDGE = 1e-9
# No curvature is trusted more closely than this share of the median one.
_LEAST_CURVATURE = 0.03


def rms(values: Array) -> float:
    return norm(values) / math.sqrt(max(values.size, 1))


def known_costs(situations: Situations, c: Array, F: Array) -> Array:
    """c + F·features + offsets, with a row for each decision."""
    costs = np.zeros((situations.count, 1)) + c + situations.parts.get("offsets", 0)
    if F.size:
        costs += np.asarray(matrix_product(situations.parts["features"], F.T))
    return costs


class Frame:
    def __init__(self, problem: FitProblem) -> None:
        self.problem = problem
        self.count, self.n = problem.X.shape
        self.scale = np.ones(self.n) if problem.scale is None else problem.scale
        sizes = self.scale if problem.noise is None or problem.is_exact else problem.noise
        self.unit = sizes / rms(sizes) if np.ptp(sizes) else np.ones(self.n)
        self.observed = problem.X / self.unit
        self.size = rms(self.observed) or 1.0
        features = problem.situations.parts.get("features", np.empty((1, 0)))
        self.features = np.broadcast_to(features, (self.count, features.shape[1]))
        self.alpha = self._typical_curvature()
        self.has_relative_prior = not (problem.is_convex or problem.has_own_weights)
        weight_G, weight_c, self.feature_sizes = (
            problem.weight_G,
            problem.weight_c,
            np.ones(features.shape[1]),
        )
        if self.has_relative_prior:
            if problem.scale is None:
                self.scale = self._curvature_scale()
            weight_G, weight_c = self._relative_weights()
            self.feature_sizes = np.array([rms(column) or 1.0 for column in features.T])
        self.root = weight_G**0.25 * self.scale
        self.cost_weights = math.sqrt(weight_c) * self.scale
        self.row_scale = self.unit / self.root
        self._constant = weight_G**0.25 / math.sqrt(weight_c)

    def _typical_curvature(self) -> float:
        """α: the mean diagonal of G0, or what can stand in for it."""
        problem = self.problem
        diagonal = problem.G0.diagonal() * self.unit**2
        forces = rms(known_costs(problem.situations, problem.c0, problem.F0) * self.unit)
        candidates = (
            float(diagonal.mean()),
            rms(diagonal),
            problem.min_eigenvalue,
            forces / self.size,
            1.0,
        )
        return next(value for value in candidates if value > 0)

    def _curvature_scale(self) -> Array:
        """Makes the prior on G relative to each variable's own curvature."""
        curvatures = np.abs(self.problem.G0.diagonal())
        if not curvatures.any():
            return self.scale
        least = _LEAST_CURVATURE * np.median(curvatures[curvatures > 0])
        sizes = np.where(curvatures > 0, np.hypot(curvatures, least), curvatures.max())
        return np.asarray(np.sqrt(sizes.mean() / sizes))

    def _relative_weights(self) -> tuple[float, float]:
        """Each estimate is trusted to about its own size, whatever the units."""
        problem, stretch = self.problem, self.scale / self.unit
        curvature = (
            float(np.abs(problem.G0.diagonal() * self.scale**2).mean())
            or self.alpha * rms(stretch) ** 2
        )
        forces = rms(known_costs(problem.situations, problem.c0, problem.F0) * self.scale)
        return curvature**-2, math.hypot(
            forces, curvature * (rms(problem.X / self.scale) or 1)
        ) ** -2

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.problem.situations, self.unit)

    @cached_property
    def parameters(self) -> Parameters:
        if self.problem.structure is None and self.problem.fixed_variables is None:
            return FullParameters(self.problem, self.root)
        return Parameters(self.problem, self.root, is_limited=False)

    @cached_property
    def theta0(self) -> Array:
        return np.concatenate(
            [self.parameters.theta0, np.zeros(self.n * (1 + len(self.feature_sizes)))]
        )

    @cached_property
    def constants(self) -> Array:
        """The part of each gradient that is the prior's c and F, and the offsets."""
        return known_costs(self.problem.situations, self.problem.c0, self.problem.F0) * self.unit

    @property
    def is_cost_free(self) -> Array:
        fixed = self.problem.fixed_costs
        return np.ones(self.n) if fixed is None else indicator(~fixed)

    def regressors(self, points: Array) -> Array:
        rest = np.column_stack([np.ones(self.count), self.features / self.feature_sizes])
        return np.concatenate([points * self.row_scale, self._constant * rest], axis=1)

    def split(self, theta: Array) -> tuple[Array, Array]:
        """G's coordinates, and a row for c and for each column of F."""
        m = len(self.parameters.theta0)
        return theta[:m], theta[m:].reshape(-1, self.n)

    def cost_changes(self, rows: Array) -> tuple[Array, Array]:
        rows = rows / self.cost_weights
        return rows[0] * self.is_cost_free, rows[1:].T / self.feature_sizes

    def model(self, theta: Array) -> tuple[Array, Array, Array]:
        """G, c and F in the user's units."""
        coordinates, rows = self.split(theta)
        c, F = self.cost_changes(rows)
        return self.parameters.dense(coordinates), self.problem.c0 + c, self.problem.F0 + F

    def theta_of(self, G: Array, c: Array, F: Array) -> tuple[Array, float]:
        """The inverse of `model`, and how far the three are from any model that is allowed."""
        parameters = self.parameters
        packed, outside = parameters.packing.pack_dense(G * self.root * self.root[:, None])
        coordinates = parameters.coordinates(packed - parameters.offset)
        outside += norm(packed - parameters.offset - parameters.change(coordinates))
        rows = (
            np.vstack([c - self.problem.c0, ((F - self.problem.F0) * self.feature_sizes).T])
            * self.cost_weights
        )
        return np.concatenate([coordinates, rows.ravel()]), outside + norm(
            rows[0] * (1 - self.is_cost_free)
        )

    def along(self, weights: Array) -> Array:
        """The gradient of ⟨G, weights⟩ in θ."""
        packed = self.parameters.packing.pack_dense(weights / self.root / self.root[:, None])[0]
        return np.concatenate(
            [self.parameters.coordinates(packed), self.split(self.theta0)[1].ravel()]
        )

    def forward_problem(
        self, G: Array, costs: Array, center: Array | None = None
    ) -> tuple[Array, Array]:
        """In x/unit, made strictly convex by a faint pull to `center` or the mean decision."""
        G, costs = G * self.unit * self.unit[:, None], costs * self.unit
        ridge = _RIDGE * (float(G.diagonal().mean()) or 100 * self.alpha)
        center = self.observed.mean(axis=0) if center is None else center
        return G + np.diag(np.full(self.n, ridge)), costs - ridge * center
