"""What a fitted model decides. Each decision is checked against its own optimality conditions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from iqp_fast._base.linalg import Array, Mask
from iqp_fast._base.native import core
from iqp_fast._base.observations import FitAnswer, Situations
from iqp_fast._base.threads import blas_limited_to, core_count
from iqp_fast._input.spreads import spreads_of
from iqp_fast._solver.balancing import balancing_logs
from iqp_fast._solver.faults import Fault, fault_of, refuse_faults
from iqp_fast._solver.fit.frame import known_costs
from iqp_fast._solver.fit.geometry import Geometry

# All relative to the scaled problem, whose largest cost or curvature is one.
_TOL, _ROUNDING, _MOST_ROUNDING = 1e-9, 1e-14, 1e-6
# Along eigenvalues below the first, a pull of the second picks one of several optima.
_FLAT, _PULL = 1e-12, 1e-10
_MOST_STRETCH = 1e3


def model_of(answer: FitAnswer) -> tuple[Array, Array, Array]:
    return np.asarray(answer.G), np.asarray(answer.c), np.asarray(answer.F)


@dataclass(eq=False)
class Decided:
    """A row for each decision."""

    points: Array
    multipliers: Array  # of the bounds and then the rows, positive at a lower limit
    is_optimal: Mask


class _Scaled:
    """The forward problems in x/unit."""

    def __init__(self, G: Array, costs: Array, situations: Situations, unit: Array) -> None:
        self.geometry, self.unit = Geometry(situations, unit), unit
        G, costs = G * unit * unit[:, None], costs * unit
        self.money = max(G.diagonal().max(), np.median(np.abs(costs).max(axis=1))) or 1.0
        self.G, self.costs = G / self.money, costs / self.money
        values, vectors = scipy.linalg.eigh(self.G)
        self.flat, self.curved = vectors[:, values < _FLAT], vectors[:, values >= _FLAT]
        # The cone holds only to tol.
        self.G = self.G - vectors * values.clip(max=0) @ vectors.T if values[0] < 0 else self.G

    def _optima(self, center: Array | None) -> tuple[Array, Array]:
        geometry, G, costs = self.geometry, self.G, self.costs
        if center is not None:
            pull = _PULL * self.flat @ self.flat.T
            G, costs = G + pull, costs - center @ pull
        sets = geometry.native(geometry.lower, geometry.upper)
        with blas_limited_to(1):
            y, u = core.solve_forward(G, costs.T, sets, core_count())
        return y.T, u.T

    def solve(self, near: Array | None) -> Decided:
        geometry, n = self.geometry, len(self.G)
        # The pull's bias grows with its reach, so the second pull is to the first answer.
        center = self._optima(near / self.unit)[0] if near is not None and self.flat.size else None
        y, u = self._optima(center)

        lower, upper = geometry.lower, geometry.upper
        values = geometry.values(y)
        u = u * (np.abs(u) >= np.where(u > 0, values - lower, upper - values))
        on_bound = np.where(u[:, :n] > 0, lower[:, :n], upper[:, :n])
        y = np.where(u[:, :n] != 0, on_bound, y).clip(lower[:, :n], upper[:, :n])
        with np.errstate(invalid="ignore", over="ignore"):
            is_optimal = self._holds(y, u)
        return Decided(y * self.unit, u * self.money / geometry.divisors, is_optimal)

    def _holds(self, y: Array, u: Array) -> Mask:
        geometry, n = self.geometry, len(self.G)
        gradients = y @ self.G + self.costs
        imbalance = np.abs(gradients - u[:, :n] - geometry.combined(u[:, n:]))
        # Along a ray that is all but flat, y grows until its rounding could hide any imbalance.
        rounding = _ROUNDING * (np.abs(y) @ np.abs(self.G) + np.abs(u).sum(axis=1, keepdims=True))
        allowed = _TOL * (1 + np.abs(self.costs) + np.abs(gradients)) + rounding.clip(
            max=_MOST_ROUNDING
        )
        values = geometry.values(y)
        misses = np.abs(u.clip(values - geometry.upper, values - geometry.lower))
        reach = _TOL * (1 + np.abs(values)) + _ROUNDING * np.abs(y).max(axis=1, keepdims=True)
        return np.asarray((imbalance <= allowed).all(axis=1) & (misses <= reach).all(axis=1))

    def fault(self) -> Fault:
        """Why the first problem has no solution."""
        geometry = self.geometry
        rows = np.vstack([np.eye(len(self.G)), geometry.rows[0]])
        return fault_of(self.curved.T, self.costs[0], rows, geometry.lower[0], geometry.upper[0])


def _balanced(situations: Situations, unit: Array) -> Array:
    """Units in which the entries of one decision's rows, and their limits, are alike."""
    geometry, n = Geometry(situations, unit), len(unit)
    limits = np.abs(np.nan_to_num([geometry.lower[0], geometry.upper[0]], posinf=0, neginf=0))
    entries = np.column_stack([np.abs(geometry.rows[0]), limits.max(axis=0)[n:]])
    rows, columns = np.nonzero(entries)
    factors = np.column_stack([columns, n + 1 + rows])
    logs = balancing_logs(factors, entries[rows, columns], n + 1 + len(entries))
    return np.asarray(unit * np.exp((logs[:n] - logs[n]) * entries[:, :n].any(axis=0)))


def _by_curvature(G: Array, spread: Array) -> Array:
    """Evens out the diagonal of G, as far as that leaves a variable near its spread."""
    roots = np.sqrt(G.diagonal().clip(0)) * spread
    if not roots.any():
        return spread
    stretch = np.where(roots > 0, np.median(roots[roots > 0]) / roots.clip(1e-300), 1)
    return np.asarray(spread * stretch.clip(1 / _MOST_STRETCH, _MOST_STRETCH))


def _other_scalings(
    G: Array, costs: Array, situation: Situations, unit: Array
) -> Iterator[_Scaled]:
    """For a decision that is far from those fitted. The last has the final word on faults."""
    balanced = _balanced(situation, unit)
    for first in unit, balanced:
        yield (scaled := _Scaled(G, costs, situation, first))
        sizes = np.nan_to_num(np.abs(scaled.solve(None).points[0]), posinf=0).clip(max=1e12 * first)
        yield _Scaled(G, costs, situation, np.maximum(sizes, first))
    yield _Scaled(G, costs, situation, balanced)


def decide(answer: FitAnswer, situations: Situations, near: Array | None = None) -> Decided:
    """Of several optima, the one towards `near`, or else towards the mean fitted decision."""
    problem, (G, c, F) = answer._problem, model_of(answer)
    spreads = spreads_of(problem)
    costs, unit = known_costs(situations, c, F), _by_curvature(G, spreads.spread)
    near = spreads.mean if near is None else np.where(np.isnan(near), spreads.mean, near)
    scaled = _Scaled(G, costs, situations, unit)
    found, faults = scaled.solve(near), np.full(len(costs), "", dtype=object)
    for k in np.flatnonzero(~found.is_optimal):
        for other in _other_scalings(G, costs[[k]], situations.of([k]), unit):
            if (own := other.solve(None)).is_optimal[0]:
                found.points[k], found.multipliers[k] = own.points[0], own.multipliers[0]
                break
            if (fault := other.fault()) == "unbounded":
                faults[k] = fault
                break
        else:
            faults[k] = fault
    refuse_faults(faults, situations.labels, "fit with a min_eigenvalue")
    return found
