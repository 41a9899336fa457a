"""An objective that is made ready for the core once, and is then solved in many situations."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Rows, compressed, matrix_product, scaled_on_both_sides
from iqp_fast._common.matrices import FactorMatrix
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._common.threads import blas_limited_to, core_count
from iqp_fast._forward.feasible_sets import FeasibleSets
from iqp_fast._forward.outcomes import OPTIMAL, Outcomes
from iqp_fast._input.fit_data import ROW_PARTS, Situations
from iqp_fast._input.statistics import ColumnStatistics

Hessian: TypeAlias = "Rows | FactorMatrix"
# The gradients in the costs, and in the lower and the upper limits of the bounds and the rows.
Gradients: TypeAlias = tuple[Array, Array, Array]


def known_costs(situations: Situations, c: Array, F: Array) -> Array:
    """Return c + F·features + offsets, with a row for each decision."""
    costs = np.zeros((situations.count, 1)) + c + situations.parts.get("offsets", 0)
    if F.size:
        costs += np.asarray(matrix_product(situations.parts["features"], F.T))
    return np.asarray(costs)


def _limiting_blas(model: core.ForwardModel) -> contextlib.AbstractContextManager[None]:
    return blas_limited_to(1) if model.uses_blas else contextlib.nullcontext()


@dataclass(eq=False)
class Solutions:
    """Each table has a row for each decision."""

    model: core.ForwardModel
    feasible: FeasibleSets
    sets: core.Polyhedra
    smoothing: float
    threads: int
    native: core.Optima

    def __post_init__(self) -> None:
        self.outcomes: Outcomes = self.native.outcomes
        self.points = self._where_solved(self.native.points.T * self.feasible.unit)

    def _where_solved(self, table: Array) -> Array:
        if self.outcomes.any():
            table[self.outcomes != OPTIMAL] = np.nan
        return table

    @property
    def multipliers(self) -> Array:
        """Those of the bounds and then the rows, positive at a lower bound."""
        return self._where_solved(self.native.multipliers.T / self.feasible.divisors)

    def pullback(self) -> Callable[[Array], Gradients]:
        """Factor the optimality conditions, and return what takes gradients in the points back."""
        model, unit, divisors = self.model, self.feasible.unit, self.feasible.divisors
        with _limiting_blas(model):
            factors = core.Pullback(model, self.sets, self.smoothing, self.native, self.threads)

        def apply(by_point: Array, threads: int = self.threads) -> Gradients:
            with _limiting_blas(model):
                costs, lower, upper = factors.apply((by_point * unit).T, threads)
            return costs.T * unit, lower.T / divisors, upper.T / divisors

        return apply


class PreparedModel:
    """G, with what the core makes of it and of the `usual` constraints.

    The statistics give each variable's unit, and the decision towards which ties go.
    """

    def __init__(
        self,
        G: Hessian,
        typical_cost: Array,
        usual: Situations,
        statistics: ColumnStatistics,
        threads: int | None,
    ) -> None:
        self.usual, self._unit, self._threads = usual, statistics.std, threads or core_count()
        self._anchor, self._cost = statistics.mean / self._unit, typical_cost * self._unit
        if isinstance(G, FactorMatrix) and G.specific.min() >= 0:
            G = G.transformed(0, self._unit, 1)
            sparse = scipy.sparse.diags_array(G.specific, format="csr")
            self._G = compressed(sparse), G.exposures[:, ::-1], G.negative_factors
        else:
            sparse = scipy.sparse.csr_array(G.dense() if isinstance(G, FactorMatrix) else G)
            no_factors = np.empty((len(self._unit), 0))
            self._G = compressed(scaled_on_both_sides(sparse, self._unit)), no_factors, 0

    def _prepared(self, situations: Situations) -> tuple[FeasibleSets, Any, core.ForwardModel]:
        sets = (feasible := FeasibleSets(situations.constraints(), self._unit)).native()
        with blas_limited_to(1):
            return feasible, sets, core.ForwardModel(*self._G, self._cost, sets)

    @cached_property
    def _as_usual(self) -> tuple[FeasibleSets, Any, core.ForwardModel]:
        return self._prepared(self.usual)

    def solve(
        self, situations: Situations, costs: Array, smoothing: float, near: Array | None = None
    ) -> Solutions:
        """Solve each decision. Ties go towards `near`, where that is not NaN."""
        usual = self.usual.parts
        new = {name for name, part in situations.parts.items() if part is not usual.get(name)}
        if new.isdisjoint(ROW_PARTS) and situations.parts.keys() >= usual.keys():
            feasible, sets, model = self._as_usual
            if new - {"offsets", "features"}:
                sets = feasible.with_limits_of(situations.constraints()).native()
        else:
            feasible, sets, model = self._prepared(situations)
        anchors = self._anchor[None]
        if near is not None and not model.has_one_optimum:
            anchors = np.where(np.isnan(near), anchors, near / self._unit)
        with _limiting_blas(model):
            found = model.solve((costs * self._unit).T, sets, smoothing, anchors.T, self._threads)
        return Solutions(model, feasible, sets, smoothing, self._threads, found)
