"""Seeded families of decisions, from a known objective."""

from dataclasses import dataclass
from typing import Any

import daqp
import numpy as np

from .instances import Instance, with_spectrum


def optima(G: Any, costs: Any, A: Any, b: Any, lb: Any, ub: Any) -> Any:
    """A row for each row of `costs`, subject to A x ≥ b and the bounds."""
    lower = np.hstack([np.broadcast_to(lb, costs.shape), b])
    upper = np.hstack([np.broadcast_to(ub, costs.shape), np.full(b.shape, 1e30)])
    G = G + 1e-12 * np.trace(G) * np.eye(len(G))
    return np.array(
        [
            daqp.solve(G, cost, A, high, low, primal_tol=1e-11)[0]
            for cost, low, high in zip(costs, lower, upper, strict=True)
        ]
    )


@dataclass
class Market:
    """A buyer in a box with a few rows. Known prices and the rows' limits vary."""

    G: Any
    c: Any
    A: Any
    rng: np.random.Generator

    def situations(self, count: int) -> Instance:
        offsets = self.rng.standard_normal((count, len(self.c)))
        b = -self.rng.uniform(0.2, 1.2, (count, len(self.A)))
        return {"offsets": offsets, "A": self.A, "b": b, "lb": -1.0, "ub": 1.0}

    def decisions(self, seen: Instance, G: Any = None, c: Any = None) -> Any:
        """By the true objective, unless another is given."""
        G, c = (self.G, self.c) if G is None else (G, c)
        return optima(G, c + seen["offsets"], self.A, seen["b"], seen["lb"], seen["ub"])

    def observed(self, count: int, noise: float) -> Instance:
        """As keyword arguments of `fit`, with the identity as the prior."""
        seen = self.situations(count)
        X = self.decisions(seen) + self.rng.normal(0, noise, (count, len(self.c)))
        return {"G0": np.eye(len(self.c)), "c0": np.zeros(len(self.c)), "X": X, **seen}

    def feasible(self, count: int, noise: float) -> Instance:
        """The same, with each decision at its nearest feasible point, and the noise stated."""
        case = self.observed(count, noise)
        X = optima(case["G0"], -case["X"], self.A, case["b"], case["lb"], case["ub"])
        return case | {"X": X, "noise": noise, "loss": "gap"}

    def error(self, G: Any, c: Any) -> float:
        """The root mean square distance from the true decisions, in unseen situations."""
        unseen = Market(self.G, self.c, self.A, np.random.default_rng(1)).situations(200)
        return float(np.sqrt(np.mean((self.decisions(unseen, G, c) - self.decisions(unseen)) ** 2)))


def market(n: int, seed: int = 0, rank: int | None = None) -> Market:
    rng = np.random.default_rng([seed, n])
    G = with_spectrum(rng, rng.uniform(0.4, 3, n) * (np.arange(n) < (rank or n)))
    return Market(G, rng.normal(0, 0.5, n), rng.normal(0, np.sqrt(6 / n), (3, n)), rng)


def exact_decisions(n: int, count: int, error: float = 0.1, seed: int = 0) -> Instance:
    """Optima of a definite G under known prices. A large `error` makes the prior indefinite."""
    rng = np.random.default_rng(seed)
    G, X = with_spectrum(rng, rng.uniform(0.5, 2, n)), rng.standard_normal((count, n))
    G0 = G + with_spectrum(rng, rng.normal(0, error, n))
    A = rng.standard_normal((10, n))
    slacks = np.maximum(rng.standard_normal((count, 10)), 0)
    offsets = (slacks == 0) @ A - X @ G
    rows = {"A": A, "b": X @ A.T - slacks}
    return {"G0": G0, "c0": np.zeros(n), "X": X, "offsets": offsets, "noise": 0, **rows}
