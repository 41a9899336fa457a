"""The decision loss as the core takes it, and its answer in the user's units.

Each variable and feature is in spreads from its mean, and money is in units of the prior's
curvature there. docs/method.md has the parameters and their prior.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from iqp_fast._base import memory
from iqp_fast._base.hints import Status
from iqp_fast._base.linalg import Array, Mask
from iqp_fast._base.matrices import DenseMatrix
from iqp_fast._base.native import core
from iqp_fast._base.observations import FitProblem
from iqp_fast._base.threads import blas_limited_to, core_count
from iqp_fast._input.spreads import spreads_of
from iqp_fast._solver.fit.curvature import curvature_of
from iqp_fast._solver.fit.frame import known_costs
from iqp_fast._solver.fit.geometry import Geometry
from iqp_fast._solver.fit.progress import Progress

MOST_PARAMETERS_FOR_ERRORS = 3000
_LEVEL_WIDTH, _COST_WIDTH, _FEATURE_WIDTH = 3.0, 1.0, 0.5
_LEAST_BLOCKS, _LEAST_BLOCK_LENGTH = 10, 5

Model = tuple[Array, Array, Array]  # G, c and F


@dataclass(eq=False)
class DecisionEstimate:
    model: Model
    coefficients: Array | None
    noise: Array
    outliers: Mask
    widths: Array
    status: Status


def block_count(count: int, *, is_noise_stated: bool) -> int:
    """Of neighbouring decisions, within which errors may linger. One means that they do not."""
    blocks = max(math.isqrt(count), _LEAST_BLOCKS)
    return 1 if is_noise_stated or count < _LEAST_BLOCK_LENGTH * blocks else blocks


class DecisionLoss:
    def __init__(self, problem: FitProblem, *, keeps_G0: bool = False) -> None:
        """With `keeps_G0`, the centre is G0 even where that is all but singular."""
        self._problem = problem
        self._spreads = spreads = spreads_of(problem)
        self._curvature = curvature_of(problem, spreads, keeps_G0=keeps_G0)
        self._per_cost = spreads.spread / self._curvature.money
        self._per_feature = np.outer(self._per_cost, spreads.feature_spread)
        self.geometry = Geometry(problem.situations, spreads.spread, spreads.mean)
        self._sets = self.geometry.native(self.geometry.lower, self.geometry.upper)
        self._first_effects = self._split_costs()
        self._map = core.ObjectiveMap(
            self._curvature.native, self._curvature.first_R, self._frame(), self._sets
        )

    def _split_costs(self) -> Array:
        """Sets what is known of the costs, and returns the prior's B.

        An equality's price changes no decision, and in B it would tie each cost to its curvature.
        """
        problem, spreads, curvature = self._problem, self._spreads, self._curvature
        at_mean = problem.G0.multiply(spreads.mean) + problem.c0 + spreads.offset_mean
        at_mean = self._per_cost * (at_mean + problem.F0 @ spreads.feature_mean)
        normals, squares = self.geometry.shared_equalities(), curvature.squares
        prices = np.linalg.lstsq((normals / squares).T, at_mean / squares, rcond=1e-10)[0] @ normals
        known = curvature.fixed @ (spreads.mean / spreads.spread) - prices
        self._shift = known + self._per_cost * spreads.offset_mean
        if (fixed := problem.fixed_costs) is not None:
            self._shift[fixed] = -(self._per_cost * problem.c0)[fixed]
        offsets = known_costs(problem.situations, np.zeros(len(known)), np.empty(0))
        self._known_costs = known - self._shift + self._per_cost * offsets
        return (
            -np.column_stack([at_mean - prices, self._per_feature * problem.F0]) / squares[:, None]
        )

    def _frame(self) -> core.ObjectiveFrame:
        problem, spreads = self._problem, self._spreads
        origin = spreads.mean / spreads.spread, [1], spreads.feature_mean / spreads.feature_spread
        return core.ObjectiveFrame(
            self._curvature.fixed,
            self._known_costs.T,
            spreads.regressors(problem.situations).T,
            np.concatenate(origin),
            np.zeros(len(self._shift), bool)
            if problem.fixed_costs is None
            else problem.fixed_costs,
            *self._stated_prior(),
        )

    def _per_entry(self) -> Array:
        """The core's [G c F] over the user's."""
        per_G = np.outer(self._per_cost, self._spreads.spread)
        return np.column_stack([per_G, self._per_cost, self._per_feature])

    def _known_part(self) -> Array:
        return np.column_stack([self._curvature.fixed, -self._shift, 0 * self._per_feature])

    def _stated_prior(self) -> tuple[Array, Array]:
        problem = self._problem
        if not any(problem.stated_weights):
            return np.empty((0, 0)), np.empty((0, 0))
        scale = np.ones(len(problem.c0)) if problem.scale is None else problem.scale
        on_G, on_costs = np.sqrt([problem.weight_G, problem.weight_c]) * problem.stated_weights
        weights = np.outer(scale, np.r_[on_G * scale, np.full(1 + problem.F0.shape[1], on_costs)])
        prior = np.column_stack([problem.G0.dense(), problem.c0, problem.F0])
        return weights / self._per_entry(), prior * self._per_entry() - self._known_part()

    def _theta(self, level: float, sizes: Array, effects: Array, pairs: Array) -> Array:
        return np.concatenate([[level], sizes, effects.T.ravel(), pairs])

    def _center(self) -> Array:
        curvature = self._curvature
        return self._theta(0, curvature.sizes, self._first_effects, np.zeros(curvature.pair_count))

    def _starts(self) -> list[Array]:
        """The prior's centre, and the centre that the data alone would give."""
        curvature, money = self._curvature, self._spreads.offset_money
        level = math.log(money / curvature.money) if money and curvature.has_level else 0.0
        pairs = np.zeros(curvature.pair_count)
        own = self._theta(0, curvature.definite_sizes, self._first_effects, pairs)
        plain = self._theta(
            level, curvature.plain_sizes, 0 * self._first_effects, curvature.plain_pairs
        )
        return [own] if np.allclose(own, plain) else [own, plain]

    def _prior(self, widths: Array | None = None, *, holds_level: bool = False) -> core.Prior:
        """The groups are the level, G's sizes, B's first column, the rest of B, and G's pairs."""
        curvature, n = self._curvature, len(self._shift)
        counts = [1, len(curvature.sizes), n, self._per_feature.size, curvature.pair_count]
        level_width = _LEVEL_WIDTH * (curvature.has_level and not holds_level)
        usual = np.array(
            [level_width, curvature.size_width, _COST_WIDTH, _FEATURE_WIDTH, curvature.pair_width]
        )
        is_flat = np.array(self._problem.stated_weights)[[0, 0, 1, 1, 0]]
        widths = usual if widths is None else widths * (usual > 0)
        return core.Prior(self._center(), np.repeat(np.arange(5), counts), usual, widths, is_flat)

    def _observations(self, noise: Array | None, outliers: Mask | None = None) -> core.Observations:
        spreads, n = self._spreads, len(self._shift)
        # A cell whose bounds meet says nothing of the model.
        weights = spreads.cell_weights * (self.geometry.lower < self.geometry.upper)[:, :n]
        if outliers is not None:
            weights = weights * ~outliers
        self._cell_weights = weights
        points = np.nan_to_num((self._problem.X - spreads.mean) / spreads.spread)
        return core.Observations(
            points.T, weights.T, np.empty(0) if noise is None else noise / spreads.spread
        )

    def _parts(self, whole: Array) -> Model:
        n = len(whole)
        return whole[:, :n], whole[:, n], whole[:, n + 1 :]

    def run(self, progress: Progress) -> DecisionEstimate:
        problem, curvature = self._problem, self._curvature
        leading = len(self._center()) - curvature.pair_count
        memory.require(
            8 * leading**2, f"a fit of {leading} parameters", "use fewer features, or loss='gap'"
        )
        progress.stage = "decision loss"
        with blas_limited_to(1):
            found = core.least_squares(
                self._map,
                self._observations(problem.noise),
                self._prior(),
                self._starts(),
                progress.settings(progress.options.tol),
                core_count(),
            )
        learned = self._map.user_matrix(found.theta)
        G, coefficients = curvature.in_user_units(self._parts(learned)[0])
        _, c, F = self._parts((learned + self._known_part()) / self._per_entry())
        if problem.fixed_costs is not None:
            c = np.where(problem.fixed_costs, problem.c0, c)
        outliers = (found.weights.T == 0) & (self._cell_weights > 0)
        noise = found.noise * self._spreads.spread
        return DecisionEstimate(
            (G, c.copy(), F.copy()),
            coefficients,
            noise,
            outliers,
            found.widths.copy(),
            found.info.status,
        )

    def errors(
        self, noise: Array, outliers: Mask, widths: Array | None, *, holds_level: bool
    ) -> Model | None:
        """The standard errors of a model that is the prior's centre."""
        problem, theta = self._problem, self._center()
        if len(theta) > MOST_PARAMETERS_FOR_ERRORS:
            return None
        blocks = block_count(len(problem.X), is_noise_stated=problem.noise is not None)
        with blas_limited_to(1):
            observed, prior = (
                self._observations(noise, outliers),
                self._prior(widths, holds_level=holds_level),
            )
            root = core.covariance_root(
                self._map, observed, prior, theta, None, blocks, core_count()
            )
        if not root.size:
            return None
        G, c, F = self._parts(self._map.user_errors(root) / self._per_entry())
        return G, c if problem.fixed_costs is None else c * ~problem.fixed_costs, F


def standard_errors(
    problem: FitProblem,
    model: Model,
    noise: Array,
    outliers: Mask,
    widths: Array | None,
    *,
    holds_level: bool,
) -> Model | None:
    G, c, F = model
    about_model = replace(problem, G0=DenseMatrix(G), c0=c, F0=F)
    return DecisionLoss(about_model, keeps_G0=True).errors(
        noise, outliers, widths, holds_level=holds_level
    )
