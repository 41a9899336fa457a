"""Each decision's feasible set, in coordinates x/unit where the noise is alike on every entry."""

from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, compressed, matrix_product, scaled_columns, stack
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._forward.outcomes import refuse_empty
from iqp_fast._forward.row_space import unit_rows
from iqp_fast._input.fit_data import ROW_PARTS, Situations, stacked

# More rows than this, with at most this share of entries, are held sparse.
_FEW_ROWS, _SPARSE_SHARE = 8, 0.1


def _joined_rows(parts: list[Any], kinds: int, n: int) -> Any:
    """Return all parts' rows for one kind of decision after another."""
    matrices: list[Any] = [stacked(part) for part in parts]
    count = sum(part.shape[1] for part in parts)
    filled = sum((it != 0).sum() / len(part) for it, part in zip(matrices, parts, strict=True))
    if count > _FEW_ROWS and filled <= _SPARSE_SHARE * count * n:
        rows: Any = stack([scipy.sparse.csr_array(it) for it in matrices])
    else:
        dense = (it if isinstance(it, np.ndarray) else it.toarray() for it in matrices)
        rows = np.vstack([np.empty((0, n)), *dense])
    if kinds == 1:
        return rows
    places = np.split(np.arange(rows.shape[0]), np.cumsum([it.shape[0] for it in matrices])[:-1])
    by_kind = [
        np.broadcast_to(it.reshape(part.shape[:2]), (kinds, part.shape[1]))
        for it, part in zip(places, parts, strict=True)
    ]
    return rows[np.hstack(by_kind).ravel()]


class FeasibleSets:
    """lower ≤ values(x) ≤ upper for each decision: n bounds, and then rows of unit length."""

    def __init__(self, situations: Situations, unit: Array, origin: Array | None = None) -> None:
        """Set up the coordinates x/unit, or with an origin (x − origin)/unit."""
        self.situations, self.unit, self.count = situations, unit, situations.count
        self._origin, self._names = origin, [name for name in ROW_PARTS if name in situations.parts]
        parts = [situations.parts[name] for name in self._names]
        self.kinds = max([1, *map(len, parts)])  # one if all decisions share their rows
        rows = scaled_columns(_joined_rows(parts, self.kinds, len(unit)), unit)
        self.row_count = rows.shape[0] // self.kinds
        self._rows, lengths = unit_rows(rows)
        self.divisors = np.hstack(
            [np.tile(unit, (self.kinds, 1)), lengths.reshape(self.kinds, self.row_count)]
        )

    def with_limits_of(self, situations: Situations) -> "FeasibleSets":
        """Return the sets of other situations, which have these rows."""
        found = object.__new__(FeasibleSets)
        vars(found).update({k: it for k, it in vars(self).items() if k not in ("lower", "upper")})
        found.situations, found.count = situations, situations.count
        return found

    def _row_bounds(self, side: int, absent: float) -> list[Array]:
        parts = self.situations.parts
        return [
            np.broadcast_to(
                parts.get(ROW_PARTS[name][side] or "", absent), (self.count, parts[name].shape[1])
            )
            for name in self._names
        ]

    def _bounds(self, side: int, absent: float) -> Array:
        bounds = self.situations.parts.get(("lb", "ub")[side], absent)
        bounds = np.broadcast_to(bounds, (self.count, len(self.unit)))
        bounds = np.concatenate([bounds, *self._row_bounds(side, absent)], axis=1, dtype=np.float64)
        bounds /= self.divisors
        if self._origin is not None:
            bounds -= self.values(np.tile(self._origin / self.unit, (self.kinds, 1)))
        return bounds

    @cached_property
    def lower(self) -> Array:
        return self._bounds(0, -np.inf)

    @cached_property
    def upper(self) -> Array:
        return self._bounds(1, np.inf)

    def rows_of(self, kind: int) -> Any:
        return self._rows[kind * self.row_count : (kind + 1) * self.row_count]

    def common_equalities(self) -> Any:
        """Return the rows that are equalities, and the same, for every decision."""
        sides = zip(self._row_bounds(0, -np.inf), self._row_bounds(1, np.inf), strict=True)
        is_kept = np.concatenate(
            [np.ones(0, bool), *((low == high).all(axis=0) for low, high in sides)]
        )
        if self.kinds > 1:
            first = self._rows[np.tile(np.arange(self.row_count), self.kinds)]
            is_kept &= ~abs(self._rows - first).sum(axis=1).reshape(self.kinds, -1).any(axis=0)
        return self._rows[np.flatnonzero(is_kept)]

    def values(self, points: Array) -> Array:
        return self._products(self._rows, points)

    def sizes(self, magnitudes: Array) -> Array:
        """Return the sums of the magnitudes of the terms in `values`."""
        return self._products(abs(self._rows), magnitudes)

    def _products(self, rows: Any, points: Array) -> Array:
        by_rows: Any
        if self.kinds == 1:
            by_rows = matrix_product(points, rows.T)
        elif isinstance(rows, np.ndarray):
            by_rows = np.einsum("kij,kj->ki", rows.reshape(self.kinds, -1, len(self.unit)), points)
        else:
            entries = rows.tocoo()
            terms = entries.data * points[entries.row // self.row_count, entries.col]
            by_rows = np.bincount(entries.row, terms, rows.shape[0]).reshape(self.kinds, -1)
        return np.concatenate([points, by_rows], axis=1)

    def combined(self, multipliers: Array) -> Array:
        """Return Aᵀu for each decision, over the rows alone."""
        n = len(self.unit)
        if self.kinds == 1:
            return np.asarray(matrix_product(multipliers, self._rows))
        if isinstance(self._rows, np.ndarray):
            rows = self._rows.reshape(self.kinds, -1, n)
            return np.asarray(np.einsum("kij,ki->kj", rows, multipliers))
        entries = self._rows.tocoo()
        places = entries.row.astype(np.intp) // self.row_count * n + entries.col
        terms = entries.data * multipliers.ravel()[entries.row]
        return np.asarray(np.bincount(places, terms, self.kinds * n), float).reshape(-1, n)

    def native(self, bounds: tuple[Array, Array] | None = None) -> core.Polyhedra:
        """Return the sets for the core, with their own bounds unless others are given."""
        # `lower` and `upper` would keep two more tables for as long as this lives.
        lower, upper = bounds or (self._bounds(0, -np.inf), self._bounds(1, np.inf))
        if isinstance(self._rows, np.ndarray):
            return core.Polyhedra(self._rows.T, lower.T, upper.T)
        return core.Polyhedra.sparse(compressed(self._rows), len(self.unit), lower.T, upper.T)

    def nearest(self, points: Array) -> Array:
        found, is_feasible = core.project_all(self.native(), points.T)
        refuse_empty(~is_feasible, self.situations.labels)
        return found.T
