"""Predictions and their gradients, against DAQP and against Moreau's batched layer."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import daqp
import numpy as np
import scipy.sparse

import iqp_fast

from .measure import side_by_side, timed
from .report import Report, duration

_COUNT, _NOISE = 1000, 0.02


class _Allocation:
    """Shares from 0 to 1 that sum to n/2, under a full G and new costs."""

    def __init__(self, n: int) -> None:
        rng = np.random.default_rng(n)
        root, self.n = rng.normal(size=(n, n)), n
        self.G = np.eye(n) / 2 + root @ root.T / n
        self.costs, self.weights = rng.normal(0, 0.7, (2, _COUNT, n))
        c, x = -self.G @ np.full(n, 0.5), np.full(n, 0.5)
        self.result = iqp_fast.solve(self.G, c, x, A_eq=np.ones(n), b_eq=n / 2, lb=0, ub=1)

    def by_daqp(self, count: int) -> Callable[[], Any]:
        n, costs = self.n, self.result.c + self.costs[:count]
        limits = np.ones((1, n)), np.r_[np.ones(n), n / 2], np.r_[np.zeros(n), n / 2]
        sense = np.r_[np.zeros(n), 5].astype(np.intc)
        return lambda: [daqp.solve(self.G, cost, *limits, sense)[0] for cost in costs]

    def both_ways(self) -> Any:
        return self.result.vjp(offsets=self.costs)[1](self.weights)["offsets"]

    def by_moreau(self, method: str) -> Callable[[], Any]:
        """Its matrices are set up once, as ours are."""
        import moreau

        n, P = self.n, scipy.sparse.csr_array(self.G)
        A = scipy.sparse.csr_array(np.vstack([np.ones(n), np.eye(n), -np.eye(n)]))
        limits = np.tile(np.r_[n / 2, np.ones(n), np.zeros(n)], (_COUNT, 1))
        cones = moreau.Cones(num_zero_cones=1, num_nonneg_cones=2 * n)
        settings = moreau.Settings(solver=method, device="cpu", batch_size=_COUNT, enable_grad=True)
        solver = moreau.CompiledSolver(
            n, 2 * n + 1, P.indptr, P.indices, A.indptr, A.indices, cones, settings
        )
        solver.setup(P.data, A.data)

        def both_ways() -> Any:
            solver.solve(self.result.c + self.costs, limits)
            return solver.backward(self.weights)["dq"]

        return both_ways


def _predictions(report: Report) -> None:
    columns = "one", "× DAQP", "1,000", "× DAQP", "1,000 with gradients", "× Moreau"
    report.table("Predictions", "n", *columns, "its method", "median gap in gradients")
    for n in 5, 20, 50, 100:
        model, cells = _Allocation(n), []
        for count in 1, _COUNT:
            ours = partial(model.result.predict, offsets=model.costs[:count])
            seconds, ratio = side_by_side(ours, model.by_daqp(count), 3, 200 if count == 1 else 1)
            cells += [duration(seconds), f"{ratio:.2g}"]
        if find_spec("moreau"):
            rivals = {method: model.by_moreau(method) for method in ("ipm", "active_set")}
            runs = {name: side_by_side(model.both_ways, it, 3) for name, it in rivals.items()}
            best = max(runs, key=lambda name: runs[name][1])
            gap = np.median(np.abs(rivals[best]() - model.both_ways()).max(axis=1))
            cells += [duration(runs[best][0]), f"{runs[best][1]:.2f}", f"`{best}`", f"{gap:.0e}"]
        report.row(str(n), *cells, *[""] * (8 - len(cells)))


def _fits(report: Report) -> None:
    rng, title = np.random.default_rng(0), "Fits with a factor model or many features"
    report.table(title, "problem", "time", "error / noise")

    def row(name: str, true: Any, **arguments: Any) -> None:
        X = rng.normal(true, _NOISE)
        seconds, result = timed(lambda: iqp_fast.fit(X=X, progress=False, **arguments))
        error = np.sqrt(np.mean((result.predict() - true) ** 2)) / _NOISE
        report.row(name, duration(seconds), f"{error:.2f}")

    for n in 500, 5000:
        risk = iqp_fast.FactorModel(rng.normal(0, 0.3, (n, 10)), rng.uniform(0.5, 2, n))
        limits: dict[str, Any] = {"A_eq": np.ones(n), "b_eq": n / 2, "lb": 0}
        known = iqp_fast.solve(3 * risk, np.zeros(n), np.full(n, 0.5), fix_G=True, **limits)
        true = known.predict(offsets=(offsets := rng.normal(0, 2, (60, n))))
        name = f"a multiple of 10 factors, n = {n:,}, N = 60"
        row(name, true, G0=risk, structure=[risk], offsets=offsets, **limits)
    model, features = _Allocation(20), rng.normal(size=(_COUNT, 100))
    true = model.result.predict(offsets=model.costs + features @ rng.normal(0, 0.03, (100, 20)))
    limits = {"A_eq": np.ones(20), "b_eq": 10, "lb": 0, "ub": 1}
    row("100 features, n = 20, N = 1,000", true, offsets=model.costs, features=features, **limits)


def run(report: Report) -> None:
    _predictions(report)
    _fits(report)
