"""The forward problems, by DAQP: one factor of G for all, warm starts, and threads."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqp_fast._base.errors import import_extra
from iqp_fast._base.linalg import Array, Mask
from iqp_fast._base.threads import core_count
from iqp_fast._solver.fit.geometry import Geometry

# DAQP's marks for a row, and its infinity.
_AT_UPPER, _AT_LOWER, _EQUALITY = 1, 3, 5
_NO_LIMIT = 1e30
# Below this order a solve is shorter than its call, and threads would only fight over the GIL.
_THREADED_ORDER = 25
_CHUNK = 256


class OutOfTimeError(Exception):
    pass


@dataclass(eq=False)
class Decisions:
    points: Array
    marks: NDArray[np.intc]  # of the rows that bind

    @property
    def failed(self) -> Mask:
        return np.asarray(np.isnan(self.points[:, 0]))


class _Batch:
    """Variables are scaled to give G a unit diagonal, and decisions a size near one."""

    def __init__(
        self, geometry: Geometry, G: Array, costs: Array, lower: Array, upper: Array, size: float
    ) -> None:
        n, roots = len(G), np.sqrt(G.diagonal())
        self.unit = size * float(np.median(roots)) / roots
        self.G, self.rows = G / roots / roots[:, None], geometry.rows * self.unit
        self.costs = np.ascontiguousarray(costs / (roots * roots * self.unit))
        lengths = np.linalg.norm(self.rows, axis=2)
        lengths[lengths == 0] = 1
        self.rows /= lengths[:, :, None]
        divisors = np.concatenate([np.broadcast_to(self.unit, (len(lengths), n)), lengths], axis=1)
        self.lower, self.upper = (
            np.ascontiguousarray(np.clip(side / divisors, -_NO_LIMIT, _NO_LIMIT))
            for side in (lower, upper)
        )
        self.equalities = np.where(lower == upper, _EQUALITY, 0).astype(np.intc)
        self.points, self.multipliers = np.full(costs.shape, np.nan), np.zeros(lower.shape)
        self.daqp = import_extra("daqp", "fit")

    def solve(self, chunks: Any, guesses: NDArray[np.intc], deadline: float) -> None:
        model, is_shared = None, len(self.rows) == 1
        for start in chunks:
            if time.perf_counter() > deadline:
                raise OutOfTimeError
            for k in range(start, min(start + _CHUNK, len(self.costs))):
                rows, upper, lower = self.rows[0 if is_shared else k], self.upper[k], self.lower[k]
                if model is None:
                    model = self.daqp.Model()
                    model.setup(self.G, self.costs[k], rows, upper, lower)
                    model.settings = {"primal_tol": 1e-10}
                model.update(
                    f=self.costs[k],
                    A=None if is_shared else rows,
                    bupper=upper,
                    blower=lower,
                    sense=guesses[k],
                )
                point, _, flag, info = model.solve()
                if flag <= 0:
                    model = None
                    point, flag, info = self._solve_afresh(k, rows)
                if flag > 0:
                    self.points[k], self.multipliers[k] = point, info["lam"]

    def _solve_afresh(self, k: int, rows: Array) -> tuple[Array, int, Any]:
        """A guess or a dependent equality can mislead the active-set method."""
        for marks, tolerance in (
            (self.equalities[k], 1e-10),
            (0 * self.equalities[k], 1e-9),
            (0 * self.equalities[k], 1e-6),
        ):
            point, _, flag, info = self.daqp.solve(
                self.G,
                self.costs[k],
                rows,
                self.upper[k],
                self.lower[k],
                marks.copy(),
                primal_tol=tolerance,
            )
            if flag > 0:
                break
        return point, flag, info


def solve_forward(
    geometry: Geometry,
    G: Array,
    costs: Array,
    size: float,
    *,
    limits: tuple[Array, Array] | None = None,
    guess: Decisions | None = None,
    deadline: float = math.inf,
) -> Decisions:
    """G must be definite, and `size` is that of a typical entry of x. A failure is a row of NaN."""
    lower, upper = limits or (geometry.lower, geometry.upper)
    batch = _Batch(geometry, G, costs, lower, upper, size)
    guesses = batch.equalities.copy()
    if guess is not None:
        is_kept = np.isfinite(np.where(guess.marks == _AT_LOWER, lower, upper)) & (guesses == 0)
        guesses[is_kept] = guess.marks[is_kept]
    starts = range(0, len(costs), _CHUNK)
    workers = min(core_count(), len(starts)) if len(G) >= _THREADED_ORDER else 1
    if workers == 1:
        batch.solve(starts, guesses, deadline)
    else:
        chunks = iter(starts)
        with ThreadPoolExecutor(workers) as pool:
            try:
                for future in [
                    pool.submit(batch.solve, chunks, guesses, deadline) for _ in range(workers)
                ]:
                    future.result()
            finally:
                list(chunks)  # after Ctrl-C, the threads find nothing left to do
    marks = np.where(
        batch.multipliers > 0, _AT_UPPER, np.where(batch.multipliers < 0, _AT_LOWER, 0)
    )
    return Decisions(batch.points * batch.unit, np.maximum(marks, batch.equalities).astype(np.intc))
