"""The objective of `fit` as a map for the core's estimator, and back in the user's units.

Each variable and feature is standardised, and the objective's scale is that of the prior's
curvature. docs/method.md has the parameters and their prior.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.linalg import Array, Rows, Sparse, compressed, scaled_columns
from iqp_fast._common.matrices import FactorMatrix, SparseMatrix
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._estimator.core_call import Cells, EstimatorResult
from iqp_fast._estimator.draws import Draws, EstimateAt
from iqp_fast._estimator.run import Run
from iqp_fast._fit.curvature import curvature_of
from iqp_fast._fit.free_scale import free_shifts, has_free_scale
from iqp_fast._fit.records import FitRecord, FittedObjective
from iqp_fast._forward.feasible_sets import FeasibleSets
from iqp_fast._forward.outcomes import Outcomes
from iqp_fast._forward.prepared import known_costs
from iqp_fast._forward.row_space import outside_row_space
from iqp_fast._input.fit_data import FitProblem, Situations
from iqp_fast._input.statistics import statistics_of

MOST_PARAMETERS_FOR_ERRORS = 3000
_LEVEL_WIDTH, _COST_WIDTH, _FEATURE_WIDTH = 3.0, 1.0, 0.5
# Cross terms begin at this share of their width, and so take only what the diagonal cannot explain.
_FIRST_PAIR_SHARE = 0.05

Parts = tuple[Sparse, Array, Array]  # G, c and F


class EntryErrors(NamedTuple):
    standard: Parts
    unidentified: Parts  # not zero for such an entry


class DecisionLoss:
    def __init__(self, problem: FitProblem, *, keeps_G0: bool = False) -> None:
        """Build the map. With `keeps_G0`, the centre is G0 even if that is all but singular."""
        self.problem = problem
        self._statistics = statistics = statistics_of(problem)
        self._curvature = curvature_of(problem, statistics, keeps_G0=keeps_G0)
        self._per_cost = statistics.std / self._curvature.objective_scale
        self._per_feature = np.outer(self._per_cost, statistics.feature_std)
        self._feasible = FeasibleSets(problem.situations, statistics.std, statistics.mean)
        self._cells = Cells(problem, statistics.std, statistics.robust_std, statistics.mean)
        factors, self._is_fixed = self._curvature.factors, not self._curvature.is_multiple
        self._factors = np.empty((len(problem.c0), 0)) if factors is None else factors
        self._first_effects = self._split_costs()
        self._map = core.ObjectiveMap(
            self._curvature.native,
            self._curvature.first_R,
            self._data(problem.situations),
            self._feasible.native(),
        )

    def _split_costs(self) -> Array:
        """Set what is known of the costs, and return the prior's B.

        An equality's price changes no decision, and in B it would tie each cost to its curvature.
        """
        problem, statistics, curvature = self.problem, self._statistics, self._curvature
        at_mean = problem.G0.multiply(statistics.mean) + problem.c0 + statistics.offset_mean
        at_mean = self._per_cost * (at_mean + problem.F0 @ statistics.feature_mean)
        normals, squares = self._feasible.common_equalities(), curvature.squares
        prices = at_mean - squares * outside_row_space(
            scaled_columns(normals, 1 / squares), at_mean / squares
        )
        known = self._fixed_product(statistics.mean / statistics.std) - prices
        self._shift = known + self._per_cost * statistics.offset_mean
        if (fixed := problem.fixed_costs) is not None:
            self._shift[fixed] = -(self._per_cost * problem.c0)[fixed]
        self._common_costs = known - self._shift
        return (
            -np.column_stack([at_mean - prices, self._per_feature * problem.F0]) / squares[:, None]
        )

    def _fixed_product(self, vector: Array) -> Array:
        fixed, factors = self._curvature.fixed, self._factors
        return np.asarray((fixed @ vector + factors @ (vector @ factors)) * self._is_fixed)

    def _data(self, situations: Situations) -> core.ObjectiveData:
        problem, statistics = self.problem, self._statistics
        origin = (
            statistics.mean / statistics.std,
            [1],
            statistics.feature_mean / statistics.feature_std,
        )
        offsets = known_costs(situations, np.zeros(len(self._shift)), np.empty(0))
        return core.ObjectiveData(
            compressed(self._curvature.fixed.sorted_indices()),
            self._factors,
            self._curvature.is_multiple,
            (self._common_costs + self._per_cost * offsets).T,
            statistics.regressors(situations).T,
            np.concatenate(origin),
            np.zeros(len(self._shift), bool)
            if problem.fixed_costs is None
            else problem.fixed_costs,
            *self._stated_prior(),
        )

    def _entries(self, G: Array, c: Array, F: Array) -> Array:
        """Join a packed G, c and F as the core does."""
        return np.concatenate([G, c, F.T.ravel()])

    def _parts(self, entries: Array) -> tuple[Array, Array, Array]:
        G, rest = np.split(entries, [self._curvature.packing.size])
        columns = rest.reshape(-1, len(self._shift))
        return G, columns[0], columns[1:].T

    def _per_entry(self) -> Array:
        """Return the ratios of the core's G, c and F to the user's."""
        rows, columns = self._curvature.packing.coordinates()
        per_G = self._per_cost[rows] * self._statistics.std[columns]
        return self._entries(per_G, self._per_cost, self._per_feature)

    def _known_part(self) -> Array:
        fixed = self._curvature.packing.pack(self._curvature.fixed)[0] * self._is_fixed
        return self._entries(fixed, -self._shift, 0 * self._per_feature)

    def _stated_prior(self) -> tuple[Array, Array]:
        problem = self.problem
        if not any(problem.stated_weights):
            return np.empty(0), np.empty(0)
        scale = np.ones(len(problem.c0)) if problem.scale is None else problem.scale
        on_G, on_costs = np.sqrt([problem.weight_G, problem.weight_c]) * problem.stated_weights
        rows, columns = self._curvature.packing.coordinates()
        on_F = np.broadcast_to(on_costs * scale[:, None], problem.F0.shape)
        weights = self._entries(on_G * scale[rows] * scale[columns], on_costs * scale, on_F)
        prior = self._entries(problem.G0.entries(rows, columns), problem.c0, problem.F0)
        return weights / self._per_entry(), prior * self._per_entry() - self._known_part()

    def _theta(self, level: float, sizes: Array, effects: Array, pairs: Array) -> Array:
        return np.concatenate([[level], sizes, effects.T.ravel(), pairs])

    def _center(self) -> Array:
        curvature = self._curvature
        return self._theta(0, curvature.sizes, self._first_effects, np.zeros(curvature.pair_count))

    def _guess(self) -> core.InitialGuess:
        """Start from the prior's centre, and from the centre that the data alone would give."""
        curvature, scale = self._curvature, self._statistics.offset_scale
        level = math.log(scale / curvature.objective_scale) if scale and curvature.has_level else 0
        pairs, effects = np.zeros(curvature.pair_count), self._first_effects
        stated = self._theta(0, curvature.definite_sizes, effects, pairs)
        neutral = self._theta(level, curvature.neutral_sizes, 0 * effects, curvature.neutral_pairs)
        return core.InitialGuess(self._prior(), [neutral], self._statistics.noise_units(), stated)

    def _prior(self, widths: Array | None = None, *, holds_level: bool = False) -> core.Prior:
        """Return the prior, by groups: level, G's sizes, B's first column, its rest, G's pairs."""
        curvature, n = self._curvature, len(self._shift)
        counts = [1, len(curvature.sizes), n, self._per_feature.size, curvature.pair_count]
        level_width = _LEVEL_WIDTH * (curvature.has_level and not holds_level)
        usual = np.array(
            [level_width, curvature.size_width, _COST_WIDTH, _FEATURE_WIDTH, curvature.pair_width]
        )
        is_flat = np.array(self.problem.stated_weights)[[0, 0, 1, 1, 0]]
        widths = usual * [1, 1, 1, 1, _FIRST_PAIR_SHARE] if widths is None else widths * (usual > 0)
        return core.Prior(self._center(), np.repeat(np.arange(5), counts), usual, widths, is_flat)

    def minimize(self, run: Run) -> EstimatorResult:
        count = self._map.dense_count
        advice = "use fewer features, structure='diagonal', or loss='gap'"
        memory.require(8 * count**2, f"a fit of {count} parameters", advice)
        return EstimatorResult(self._map, self._guess(), self._cells, run, needs_uncertainty=False)

    def objective(self, theta: Array) -> tuple[tuple[Any, Array, Array], Array | None]:
        """Return G, c and F in the user's units, and G's coefficients if it has a basis."""
        problem, learned = self.problem, self._map.user_entries(theta)
        G, coefficients = self._curvature.in_user_units(self._parts(learned)[0])
        _, c, F = self._parts((learned + self._known_part()) / self._per_entry())
        if problem.fixed_costs is not None:
            c = np.where(problem.fixed_costs, problem.c0, c)
        return (G, c.copy(), F.copy()), coefficients

    def smoothing(self, found: EstimatorResult) -> float:
        """Return the estimate's μ, in the units of the objective."""
        unit = self._curvature.objective_scale * math.exp(found.native.theta[0])
        return found.native.smoothing * unit


class LossAtEstimate(DecisionLoss):
    """The decision loss with an answer as its prior's centre."""

    def __init__(self, record: FitRecord, objective: FittedObjective) -> None:
        problem, G = record.data, objective.G
        G0 = G if isinstance(G, FactorMatrix) else SparseMatrix(scipy.sparse.csr_array(G))
        centered = replace(problem.without(record.outliers), G0=G0, c0=objective.c, F0=objective.F)
        super().__init__(centered, keeps_G0=True)
        prior = self._prior(record.widths, holds_level=has_free_scale(problem))
        self.estimate = EstimateAt(
            record,
            self._map,
            self._cells,
            prior,
            self._center(),
            objective.smoothing,
            self._curvature.objective_scale,
        )
        self.is_too_large = (
            len(self._center()) > MOST_PARAMETERS_FOR_ERRORS and not self._map.is_matrix_free
        )

    def errors(self) -> EntryErrors | None:
        if self.is_too_large or (found := self.estimate.errors()) is None:
            return None
        standard = self._unpacked(found.standard_errors / self._per_entry())
        return EntryErrors(standard, self._unpacked(found.is_unidentified.astype(np.float64)))

    def _unpacked(self, entries: Array) -> Parts:
        packed, c, F = self._parts(entries)
        c = c if self.problem.fixed_costs is None else c * ~self.problem.fixed_costs
        return self._curvature.packing.unpack(packed), c, F

    def drawn_optima(
        self, draws: Draws, situations: Situations, scaled_costs: Array
    ) -> tuple[Array, Outcomes]:
        """Return the optima by draw and situation. A draw's scale divides `scaled_costs`."""
        curvature, std, steps = self._curvature, self._statistics.std, draws.steps.copy()
        # An equality's price changes no decision, but times a drawn curvature its draw would.
        effects = steps[:, 1 + len(curvature.sizes) :][:, : self._first_effects.size]
        rows = outside_row_space(self._free_prices, effects.reshape(-1, len(std)))
        effects[:] = rows.reshape(effects.shape)
        with blas_limited_to(1):
            found = self._map.drawn_optima(
                self._data(situations),
                FeasibleSets(situations.constraints(), std).native(),
                (scaled_costs * self._per_cost).T,
                (self.estimate.theta + steps).T,
                draws.smoothings / curvature.objective_scale,
                1 / draws.scales - 1,
                self.estimate.threads,
            )
        shape = len(steps), situations.count
        return (found.points.T * std).reshape(*shape, len(std)), found.outcomes.reshape(shape)

    @cached_property
    def _free_prices(self) -> Rows:
        rows = free_shifts(self.problem, self._feasible)
        return scaled_columns(rows, 1 / self._curvature.squares)
