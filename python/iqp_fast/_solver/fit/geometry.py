"""Each decision's feasible set, in coordinates x/unit where the noise is alike on every entry."""

from typing import Any

import numpy as np

from iqp_fast._base.linalg import Array, matrix_product
from iqp_fast._base.native import core
from iqp_fast._base.observations import ROW_PARTS, Situations
from iqp_fast._solver.faults import refuse_empty


class Geometry:
    """lower ≤ values(x) ≤ upper for each decision: n bounds, and then rows of unit length."""

    def __init__(self, situations: Situations, unit: Array, origin: Array | None = None) -> None:
        """With an origin, the coordinates are (x − origin)/unit."""
        parts, n, self.count = situations.parts, len(unit), situations.count
        self.situations, self.unit = situations, unit
        names = [name for name in ROW_PARTS if name in parts]
        kinds = max([1, *(len(parts[name]) for name in names)])
        matrices = [np.broadcast_to(parts[name], (kinds, *parts[name].shape[1:])) for name in names]
        self.rows = np.concatenate([np.empty((kinds, 0, n)), *matrices], axis=1) * unit
        lengths = np.linalg.norm(self.rows, axis=2)
        lengths[lengths == 0] = 1
        self.rows /= lengths[:, :, None]
        self.divisors = divisors = np.concatenate(
            [np.broadcast_to(unit, (kinds, n)), lengths], axis=1
        )

        def side(k: int, absent: float) -> Array:
            limits = [
                (("lb", "ub")[k], n),
                *((ROW_PARTS[name][k], parts[name].shape[1]) for name in names),
            ]
            tables = [
                np.broadcast_to(parts.get(name or "", absent), (self.count, width))
                for name, width in limits
            ]
            return np.asarray(np.concatenate(tables, axis=1) / divisors)

        self.lower, self.upper = side(0, -np.inf), side(1, np.inf)
        if origin is not None:
            shift = self.values(np.broadcast_to(origin / unit, (kinds, n)))
            self.lower, self.upper = self.lower - shift, self.upper - shift

    def shared_equalities(self) -> Array:
        """The rows that are equalities, and the same, for every decision."""
        is_equality = (self.lower == self.upper)[:, len(self.unit) :].all(axis=0)
        return np.asarray(self.rows[0][is_equality & (self.rows == self.rows[0]).all(axis=(0, 2))])

    def values(self, points: Array) -> Array:
        return self._products(self.rows, points)

    def sizes(self, magnitudes: Array) -> Array:
        """Of the terms in `values`."""
        return self._products(np.abs(self.rows), magnitudes)

    def _products(self, rows: Array, points: Array) -> Array:
        by_rows: Any = (
            matrix_product(points, rows[0].T)
            if len(rows) == 1
            else np.einsum("kij,kj->ki", rows, points)
        )
        return np.concatenate([points, by_rows], axis=1)

    def combined(self, multipliers: Array) -> Array:
        """Aᵀu for each decision, over the rows alone."""
        if len(self.rows) == 1:
            return np.asarray(matrix_product(multipliers, self.rows[0]))
        return np.asarray(np.einsum("kij,ki->kj", self.rows, multipliers))

    def native(self, lower: Array, upper: Array) -> core.Polyhedra:
        return core.Polyhedra(self.rows.reshape(-1, len(self.unit)).T, lower.T, upper.T)

    def nearest(self, points: Array) -> Array:
        found, is_feasible = core.project_all(self.native(self.lower, self.upper), points.T)
        refuse_empty(~is_feasible, self.situations.labels)
        return found.T
