"""Seeded families of noisy decisions, each with the call that learns from them.

They differ in their constraints and their noise, and the estimator was not tuned to them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

import iqp_fast


@dataclass
class Case:
    true: Any
    seen: Any
    values: Any  # the true parameters, in the order of `to_frame`
    learn: Callable[[], Any]
    of_seen: Callable[[Any], Any]  # takes those of `seen` from a result's predictions or draws

    def squared_error_ratio(self) -> float:
        """Return the learned model's squared error over the true one's, if it is solved."""
        predicted = self.of_seen((result := self.learn()).predict())
        errors = [np.nansum((table - self.seen) ** 2) for table in (predicted, self.true)]
        return float(errors[0] / errors[1]) if result.success else np.inf

    def coverage(self) -> tuple[Any, Any]:
        """Say which true values lie in their 95% intervals, and which decisions in their bands.

        Values that are not identified and decisions that are certain are left out.
        """
        table = (result := self.learn()).to_frame()
        is_inside = (table["lower"] <= self.values) & (self.values <= table["upper"])
        draws = self.of_seen(result.sample(119))
        low, high = np.nanquantile(draws, [0.025, 0.975], axis=0, method="weibull")
        rounding = 1e-4 * self.true.std()
        is_certain = np.maximum(high, self.true) - np.minimum(low, self.true) < rounding
        is_in_band = (low - rounding <= self.true) & (self.true <= high + rounding)
        return is_inside[table["identified"]].to_numpy(), is_in_band[~is_certain]


def _optima(problem: Any, x: Any, given: dict[Any, Any]) -> Any:
    found = []
    for values in zip(*given.values(), strict=True):
        for parameter, value in zip(given, values, strict=True):
            parameter.value = value
        problem.solve("CLARABEL")
        found.append(x.value)
    return np.where(np.abs(found) < 1e-6, 0, found)


def _fitted(true: Any, seen: Any, G: Any, c: Any, **arguments: Any) -> Case:
    def learn() -> Any:
        return iqp_fast.fit(X=seen, progress=False, **arguments)

    return Case(true, seen, np.r_[G, c], learn, lambda found: found)


def _calibrated(problem: Any, x: Any, given: dict[Any, Any], add_noise: Any) -> Case:
    true = _optima(problem, x, given)
    seen = add_noise(true)
    unknown = [parameter for parameter in problem.parameters() if parameter not in given]

    values = np.hstack([parameter.value for parameter in unknown])

    def learn() -> Any:
        for parameter in unknown:
            parameter.value = None
        return iqp_fast.calibrate(problem, {x: seen}, given=given, learn=unknown, progress=False)

    return Case(true, seen, values, learn, lambda found: found[x])


def peakers(rng: np.random.Generator) -> Case:
    """Plants follow one price. Half have nearly linear costs, and the dearest seldom run."""
    n, count = 24, 400
    sizes, c = rng.uniform(30, 300, n), rng.uniform(10, 90, n)
    g = rng.uniform(8, 30, n) / sizes / rng.choice([1, 15], n)
    prices = rng.gamma(9, 4.5, (count, 1))
    true = ((prices - c) / g).clip(0, sizes)
    seen = true + rng.normal(0, 2, true.shape) * (true > 0)
    return _fitted(true, seen, g, c, offsets=-prices, lb=0, ub=sizes, structure="diagonal")


def farms(rng: np.random.Generator) -> Case:
    """Crops share land and water. Areas are reported in whole hectares, with gaps."""
    n, count = 14, 120
    x, price, resources = cp.Variable(n, nonneg=True), cp.Parameter(n), cp.Parameter(2)
    uses = np.array([np.ones(n), rng.uniform(0.5, 6, n)])
    prices = 900 + 150 * rng.standard_normal((count, n)) + 120 * rng.standard_normal((count, 1))
    limits = np.array([700, 1800]) * rng.uniform(0.6, 1.4, (count, 2))
    g, c = rng.uniform(1, 5, n), rng.uniform(350, 1100, n)
    cost = g @ cp.square(x) / 2 + (c - price) @ x
    problem = cp.Problem(cp.Minimize(cost), [uses @ x <= resources])
    true = _optima(problem, x, {price: prices, resources: limits})
    seen = np.round(true + rng.normal(0, 2, true.shape) * (true > 0)).clip(0)
    seen[rng.random(seen.shape) < 0.1] = np.nan
    return _fitted(
        true, seen, g, c, offsets=-prices, A=-uses, b=-limits, lb=0, structure="diagonal"
    )


def boilers(rng: np.random.Generator) -> Case:
    """Units with least loads and outages meet a seasonal demand. The errors have long tails."""
    n, count = int(rng.choice([9, 45])), 300
    x, top, demand = cp.Variable(n), cp.Parameter(n), cp.Parameter()
    sizes = np.exp(rng.normal(3, 0.7, n))
    least = 0.2 * sizes * (rng.random(n) < 0.3)
    tops = np.where(rng.random((count, n)) < 0.05, least, sizes)
    season = 0.3 - 0.22 * np.cos(np.linspace(0, 2 * np.pi, count)) + rng.exponential(0.07, count)
    demands = least.sum() + (tops - least).sum(axis=1) * season.clip(0.02, 0.97)
    g, c = 2 * rng.uniform(2, 9, n) / sizes, rng.uniform(20, 60, n)
    cost = g @ cp.square(x) / 2 + c @ x
    problem = cp.Problem(cp.Minimize(cost), [x >= least, x <= top, cp.sum(x) == demand])
    true = _optima(problem, x, {top: tops, demand: demands})
    seen = true + rng.laplace(0, 0.2, true.shape) * (true > 0)
    rows = {"A_eq": np.ones(n), "b_eq": demands[:, None]}
    return _fitted(true, seen, g, c, lb=least, ub=tops, structure="diagonal", **rows)


def shipments(rng: np.random.Generator) -> Case:
    """Five mills with limited stocks serve eight towns, and most routes are seldom used."""
    mills, towns, count = 5, 8, 100
    x, need = cp.Variable(mills * towns, nonneg=True), cp.Parameter(towns)
    received, sent = np.tile(np.eye(towns), mills), np.repeat(np.eye(mills), towns, axis=1)
    distances = np.linalg.norm(rng.random((mills, 1, 2)) - rng.random((towns, 2)), axis=2).ravel()
    needs = rng.gamma(5, 200, (count, towns))
    stocks = np.full(mills, 1.05 * needs.sum(axis=1).max() / mills)
    g, c = 2 * rng.uniform(0.005, 0.02, x.size), 60 * distances
    cost = g @ cp.square(x) / 2 + c @ x
    problem = cp.Problem(cp.Minimize(cost), [received @ x == need, sent @ x <= stocks])
    true = _optima(problem, x, {need: needs})
    seen = true + rng.normal(0, 15, true.shape) * (true > 0)
    rows = {"A_eq": received, "b_eq": needs, "A": -sent, "b": -stocks}
    return _fitted(true, seen, g, c, lb=0, structure="diagonal", **rows)


def buyers(rng: np.random.Generator) -> Case:
    """A full G of low rank, under prices and moving limits. The errors are uniform."""
    n, count = 8, 250
    x, price, limit = cp.Variable(n), cp.Parameter(n), cp.Parameter(3)
    root, A = rng.normal(0, 0.5, (6, n)), rng.standard_normal((3, n))
    prices, b = rng.standard_normal((count, n)), -rng.uniform(0.2, 1.2, (count, 3))
    G, c = (root.T @ root)[np.triu_indices(n)], rng.normal(0, 0.5, n)
    cost = cp.sum_squares(root @ x) / 2 + (c + price) @ x
    problem = cp.Problem(cp.Minimize(cost), [A @ x >= limit, cp.abs(x) <= 1])
    true = _optima(problem, x, {price: prices, limit: b})
    seen = true + rng.uniform(-0.1, 0.1, true.shape)
    return _fitted(true, seen, G, c, offsets=prices, A=A, b=b, lb=-1, ub=1)


def trades(rng: np.random.Generator) -> Case:
    """Fees and price impact, from trades that are often exactly zero."""
    n, count = 10, 150
    x, signal = cp.Variable(n), cp.Parameter(n)
    fee = cp.Parameter(n, nonneg=True, value=rng.uniform(2e-3, 3e-2, n))
    impact = cp.Parameter(n, nonneg=True, value=rng.uniform(1e-6, 8e-6, n))
    cost = fee @ cp.abs(x) + impact @ cp.square(x) - signal @ x
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 0, cp.abs(x) <= 4000])
    given = {signal: 0.015 * rng.standard_t(5, (count, n))}
    return _calibrated(problem, x, given, lambda t: t + rng.normal(0, 50, t.shape) * (t != 0))


def reservoirs(rng: np.random.Generator) -> Case:
    """A reservoir's size, its turbine's rating and its wear, from hourly releases."""
    hours, count = 12, 60
    x, price, inflow = cp.Variable(hours, nonneg=True), cp.Parameter(hours), cp.Parameter()
    size, rating, wear = (
        cp.Parameter(nonneg=True, value=value * rng.uniform(0.7, 1.4)) for value in (60, 35, 0.3)
    )
    level = inflow * np.arange(1, hours + 1) - cp.cumsum(x)
    problem = cp.Problem(
        cp.Minimize(wear * cp.sum_squares(x) - price @ x), [level >= 0, level <= size, x <= rating]
    )
    prices = 45 + 20 * np.sin(np.arange(hours) / 2) + rng.normal(0, 10, (count, hours))
    given = {price: prices, inflow: rng.uniform(5, 22, count)}
    return _calibrated(problem, x, given, lambda t: t * rng.normal(1, 0.05, t.shape))


FAMILIES = (peakers, farms, boilers, shipments, buyers, trades, reservoirs)
